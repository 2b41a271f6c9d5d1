"""How figures look, and how each tracker looks in all of them."""

import zlib
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import seaborn as sns
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from trackbench.runs.config.catalog import BUILT_IN, read_yaml

SPARE_COLOURS = ("#332288", "#882255", "#44AA99", "#999933", "#AA4499", "#8C6D31", "#117733")
SPARE_MARKERS = ("P", "X", "p", ">", "<", "d", "h", "H")
# Variants of a tracker share its hue and marker, and differ in shade, line and the marker's fill.
VARIANT_LIGHTNESS = (0.6, 0.2, 0.72, 0.5, 0.12)
VARIANT_LINES = ((0, (5, 1.5)), (0, (1, 1)), (0, (4, 1, 1, 1)), (0, (2, 2)), (0, (8, 2)))
VARIANT_FILLS = ("none", "left", "top", "right", "bottom")
LEGEND_HANDLE_IN, LEGEND_LETTER_IN = 0.5, 0.058


class Look(NamedTuple):
    colour: str
    marker: str | tuple[int, ...]
    line: Any
    fill: str = "full"

    def style(self, **changes: Any) -> dict[str, Any]:
        """Keywords for `plot`."""
        marker = {"marker": self.marker, "fillstyle": self.fill, "markerfacecoloralt": "white"}
        is_thin = isinstance(self.marker, tuple) or self.marker in ("*", "1", "2", "+")
        size = 8 if is_thin else 5.5
        return {"color": self.colour, "linestyle": self.line, "markersize": size} | marker | changes


ORACLE = Look("#555555", "", (0, (1, 1.5)))
ORACLE_LABEL = "oracle (no contestant)"


class Picture(NamedTuple):
    """A figure of the report. `folded` ones are shown on request."""

    stem: str
    caption: str
    draw: Callable[[], Figure]
    folded: bool = False


def _spare_look(algo: str, used: Iterable[Look]) -> Look:
    """Chosen by the name, so that it is the same in every report unless another has taken it."""
    start, taken = zlib.crc32(algo.encode()), list(used)

    def first_free(options: Sequence[str], in_use: Container[object]) -> str:
        turn = [options[(start + step) % len(options)] for step in range(len(options))]
        return next((option for option in turn if option not in in_use), turn[0])

    colour = first_free(SPARE_COLOURS, {look.colour for look in taken})
    return Look(colour, first_free(SPARE_MARKERS, {look.marker for look in taken}), "solid")


def built_in_looks() -> dict[str, Look]:
    return {
        algo: Look(colour, tuple(marker) if isinstance(marker, list) else marker, line)
        for algo, (colour, marker, line) in read_yaml(BUILT_IN / "looks.yaml").items()
    }


def assign_looks(trackers: Mapping[str, str]) -> dict[str, Look]:
    """A look for each tracker's name, given the algo that it stands for."""
    fixed = built_in_looks()
    of_algo = {algo: fixed[algo] for algo in trackers.values() if algo in fixed}
    for algo in sorted(set(trackers.values()) - set(fixed)):
        of_algo[algo] = _spare_look(algo, of_algo.values())
    looks = {}
    for algo, look in of_algo.items():
        names = sorted((name for name in trackers if trackers[name] == algo), key=algo.__ne__)
        looks[names[0]] = look
        for index, name in enumerate(names[1:]):
            turn, place = divmod(index, len(VARIANT_FILLS))
            line = VARIANT_LINES[(place + turn) % len(VARIANT_LINES)]
            shade = to_hex(sns.set_hls_values(look.colour, l=VARIANT_LIGHTNESS[place]))
            looks[name] = Look(shade, look.marker, line, VARIANT_FILLS[place])
    return looks


def theme() -> AbstractContextManager[None]:
    """Sized for print: a panel is one column wide, and its type is 9 pt."""
    settings = {
        **sns.axes_style("ticks"),
        **sns.plotting_context("paper"),
        "font.sans-serif": ["DejaVu Sans"],
        "axes.grid": True,
        "grid.color": "#ececec",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.labelsize": 9,
        "axes.titlesize": 9,
        "legend.fontsize": 8,
        "legend.frameon": False,
        "legend.handlelength": 2.8,
        "lines.linewidth": 1.4,
        "pdf.fonttype": 42,
        "text.parse_math": False,
    }
    return matplotlib.rc_context(settings)


def share_y_range(figure: Figure) -> None:
    """Give all panels the widest range of any, each with its own ticks."""
    limits = [limit for axes in figure.axes for limit in axes.get_ylim()]
    for axes in figure.axes:
        axes.set_ylim(min(limits), max(limits))


def legend_below(
    figure: Figure, looks: Mapping[str, Look], names: Iterable[str], extras: Iterable[Any] = ()
) -> None:
    """These trackers and any `extras`, in as many columns as fit. Saving makes room for it."""
    # Matplotlib drops a label that starts with an underscore.
    handles = [Line2D([], [], label=f"\u200b{name}", **looks[name].style()) for name in names]
    handles += {line.get_label(): line for line in extras}.values()
    widths = [LEGEND_HANDLE_IN + LEGEND_LETTER_IN * len(str(line.get_label())) for line in handles]

    def width(columns: int) -> float:
        return sum(column.max() for column in np.array_split(widths, columns))

    fitting = [n for n in range(1, len(handles) + 1) if width(n) <= figure.get_figwidth() + 0.2]
    place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.52, 0), "borderaxespad": 0}
    figure.legend(handles=handles, ncols=max(fitting, default=1), columnspacing=1.2, **place)
