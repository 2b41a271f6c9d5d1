"""Scores of tracks against the truth. docs/metrics.md defines each one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from trackbench.metrics.scores import ospa_by_frame, score_tracks

__all__ = ["ospa_by_frame", "score_tracks"]


def __getattr__(name: str) -> Any:
    # SciPy is loaded only when something is scored.
    if name in __all__:
        from trackbench.metrics import scores

        return getattr(scores, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
