"""Run Bayesian multi-target trackers on the same scenes, and see which one to trust."""

from pathlib import Path

__version__ = "0.1.0"

# In a checkout, algorithms/, scenarios/ and conf/ lie beside the package and not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "scenarios" / "crossing.py").is_file():
    __path__.append(str(_root))
