"""Which tracker can run on which scene."""

from typing import Any

from trackbench.data import Observations
from trackbench.errors import InputError

IF_SPOTS = "if they are spots or beads, set scenario.calibration.content=spots"


class ImpossiblePair(InputError):
    """A tracker cannot use a scene. A sweep skips the run; a single run is refused."""


class OtherContent(ImpossiblePair):
    """The frames show a `content` that the tracker does not accept."""

    def __init__(self, message: str, content: str | None = None, hint: str = "") -> None:
        super().__init__(message)
        self.content = content
        self.hint = hint

    def change_to(self, algo: str) -> str:
        """What to tell a user who named no tracker, and gets `algo` in place of the usual one."""
        return f"The frames show {self.content}{self.hint}, so the tracker is {algo}."


def content_of(observations: Observations) -> str:
    """One of `protocols.Content`, or "frames" where the model does not say of what."""
    if observations.movie is None:
        return "points"
    return getattr(observations.model.imaging, "content", "frames")


def why_not(tracker: Any, content: str | None, n_axes: int | None = 2) -> str | None:
    """What keeps a tracker or detector from a scene's content; None if nothing is known to."""
    if content == "points" and getattr(tracker, "reads", None) in ("frames", "both"):
        return "it reads frames and the scene has only points"
    accepts = getattr(tracker, "accepts", None)
    if content and accepts is not None and content not in accepts:
        return f"it tracks {' or '.join(sorted(accepts))} and the scene has {content}"
    if n_axes and n_axes not in getattr(tracker, "dimensions", (2,)):
        if content == "points":
            return "it cannot use the z column" if n_axes == 3 else "it needs a z column"
        return (
            "it tracks in 2-D only (scenario.z=max projects a file's volumes)"
            if n_axes == 3
            else "it needs volumes"
        )
    return None


def refuse_if_impossible(
    tracker: Any,
    algo: str,
    scenario: str,
    content: str | None,
    n_axes: int | None,
    learned: bool = False,
) -> None:
    """`learned` says that the content is calibration's guess, which the user can overrule."""
    reason = why_not(tracker, content, n_axes)
    if reason is None:
        return
    hint = f" ({IF_SPOTS})" if learned and content == "bodies" else ""
    message = f"{algo} cannot run on {scenario}: {reason}{hint}; `trackbench list` shows what can"
    if why_not(tracker, None, n_axes) is None:
        raise OtherContent(message, content, hint)
    raise ImpossiblePair(message)
