"""Run Bayesian multi-target trackers on the same scenes, and see which one to trust."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trackbench.api import compare, score, simulate, track

__all__ = ["compare", "score", "simulate", "track"]
__version__ = "0.1.0"

# In a checkout, algorithms/, scenarios/ and conf/ lie beside the package and not inside it.
_root = Path(__file__).resolve().parent.parent
if (_root / "pyproject.toml").is_file() and (_root / "scenarios" / "crossing.py").is_file():
    __path__.append(str(_root))


def __getattr__(name: str) -> Any:
    # The API is loaded on first use, so that `--help` and `list` start at once.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api"), name)
