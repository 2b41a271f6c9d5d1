"""Which column of a table is the frame, the id and each coordinate."""

import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from trackbench.data import AXES
from trackbench.errors import InputError
from trackbench.io.files import quoted
from trackbench.io.units import DEGREES, length_symbol
from trackbench.support.arrays import Array

NO_COLUMN = "none"


class Columns(NamedTuple):
    """The user's choice of columns, each by name or by number from 1. None leaves it to be found.

    "a,b" takes whichever of the two a table has, and "none" ignores a y, a z or an id column.
    """

    frame: str | None = None
    id: str | None = None
    x: str | None = None
    y: str | None = None
    z: str | None = None


def _axis_names(axis: str, *others: str) -> tuple[str, ...]:
    forms = (
        "pos{0} position{0} {0}pos {0}position {0}coord {0}coordinate coord{0} center{0} centre{0} "
        "centroid{0} {0}center {0}centre {0}centroid locationcenter{0} {0}c c{0} {0}m "
        "{0}px {0}pix {0}pixel {0}pixels {0}um {0}μm {0}nm {0}mm"
    )
    return axis, forms.format(axis), *others


_TIMES = (
    "t time positiont times timesec timeseconds timems timeus timemin timeh tsec tms seconds "
    "timestamp timestampms datetime timeutc utc elapsed elapsedtime"
)
_LONGITUDES = "lon long lng longitude londeg locationlong decimallongitude"
_LATITUDES = "lat latitude latdeg locationlat decimallatitude"
# Columns without a role that still bear on how the others are read.
_ASIDES = {
    "time": _TIMES,
    "date": "date",
    "unit": "unit",
    "visibility": "visibility",
    "x": _LONGITUDES,
    "y": _LATITUDES,
}
# napari and scikit-image number the axes of an array, in which x is the last.
_ARRAY_AXES = ("axis", "centroidweighted", "weightedcentroid", "centroid")

# For each role, groups of names from the surest down. Two columns of one group are ambiguous.
_NAMES = {
    "frame": (
        "frame frames framenumber framenum frameno framenr frameid frameindex frameidx",
        "imagenumber timeindex timepoint slice slicen fr",
        _TIMES,
        "date",
    ),
    "id": (
        "trackid track particle trajectory trajectoryid traj trajid trajidx trackn trackno "
        "tracknr tracknumber trackindex particleid targetid objectid tid",
        "id identity individuallocalidentifier",
        "label cell cellid target object",
    ),
    "x": _axis_names("x", "col column", _LONGITUDES),
    "y": _axis_names("y", "row", _LATITUDES),
    "z": _axis_names("z"),
    "left": ("bbleft bboxleft left xmin x1",),
    "top": ("bbtop bboxtop top ymin y1",),
    "right": ("right xmax x2",),
    "bottom": ("bottom ymax y2",),
    "width": ("width bbwidth bboxwidth",),
    "height": ("height bbheight bboxheight",),
}
_UNIT = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")
_UNIT_SUFFIX = re.compile(r"[_ /](\w+)$")


def plain(name: str) -> str:
    """A column's name without its unit, case, spaces and punctuation."""
    name = unicodedata.normalize("NFKC", _UNIT.sub("", name)).casefold()
    return "".join(filter(str.isalnum, name))


def length_unit(text: str) -> str | None:
    """The unit of length that ends a name, as in "x [nm]", "(micron)" and "x_px"."""
    found = _UNIT.search(text) or _UNIT_SUFFIX.search(text)
    return length_symbol(found[1]) if found else None


def columns_called(header: Sequence[str], *kinds: str) -> list[int]:
    """The columns of some kinds in `_ASIDES`, by default of all."""
    names = " ".join(_ASIDES[kind] for kind in kinds or _ASIDES).split()
    return [i for i, name in enumerate(header) if plain(name) in names]


def stated_units(
    path: Path,
    headers: Sequence[Sequence[str]],
    roles: Mapping[str, int],
    text: Mapping[int, Array],
) -> dict[str, str]:
    """Each axis's unit, from any header row or from a column of units. Only z may differ."""
    header = headers[0]

    def is_geographic(axis: str) -> bool:
        own = text.get(roles.get(axis, -1), ())
        return any(np.array_equal(text[i], own) for i in columns_called(header, axis))

    if is_geographic("x") and is_geographic("y"):
        return {"x": DEGREES, "y": DEGREES}
    of_all = {length_symbol(cell) for i in columns_called(header, "unit") for cell in set(text[i])}
    found: dict[str, str] = {}
    for axes in (AXES[:2], AXES[2:]):
        places = [roles[axis] for axis in axes if axis in roles]
        labels = [row[i] for row in headers for i in places if i < len(row)]
        units = sorted(filter(None, {*of_all, *map(length_unit, labels)}))
        if len(units) > 1:
            names = " and ".join(units)
            raise InputError(f"{path} has positions in {names}: convert them to one unit")
        found |= {axis: unit for axis in axes for unit in units}
    return found


def is_time(name: str) -> bool:
    """Whether the column that gives the frames may hold times: its name does not say otherwise."""
    return plain(name) not in " ".join([*_NAMES["frame"][:2], "axis0"]).split()


def _array_axes(header: Sequence[str]) -> list[int]:
    """The columns axis-0, axis-1, ... or the like, in that order."""
    names = [plain(name) for name in header]
    for stem in _ARRAY_AXES:
        numbered = (f"{stem}{axis}" for axis in itertools.count())
        found = [names.index(name) for name in itertools.takewhile(names.__contains__, numbered)]
        if len(found) >= 2:
            return found
    return []


def count_known(cells: Sequence[str], columns: Columns) -> int:
    """How many roles a row could fill if it were the header."""
    names = {plain(cell) for cell in cells}
    known = {role: " ".join(groups).split() for role, groups in _NAMES.items()}
    for role, wanted in columns._asdict().items():
        if wanted and not wanted.isdecimal():
            known[role] += [plain(name) for name in (wanted, *wanted.split(","))]
    n_named = sum(not names.isdisjoint(options) for options in known.values())
    return n_named + len(_array_axes(cells))


def named_column(header: Sequence[str], wanted: str) -> int | None:
    """The column that the user means, if the table has it."""
    for name in (wanted, *wanted.split(",")):
        for form in (str.strip, str.casefold, plain):
            same = [i for i, cell in enumerate(header) if form(cell) == form(name) != ""]
            if len(same) == 1:
                return same[0]
        if name.isdecimal() and 1 <= int(name) <= len(header):
            return int(name) - 1
    return None


def how_to_name(role: str) -> str:
    return f"--{role}-column NAME (for score) or scenario.{role}_column=NAME"


def listed(names: Sequence[str]) -> str:
    return ", ".join([*map(quoted, names[:12]), *["..."] * (len(names) > 12)])


def assign_roles(
    path: Path, header: Sequence[str], columns: Columns, *, need_ids: bool
) -> dict[str, int]:
    """The column of each role that the table fills. Boxes have left and top instead of x and y."""
    chosen = {role: wanted for role, wanted in columns._asdict().items() if wanted}
    ignored = {role for role in ("id", "y", "z") if chosen.get(role) == NO_COLUMN}
    named = {role: named_column(header, wanted) for role, wanted in chosen.items()}
    roles = {role: i for role, i in named.items() if i is not None and role not in ignored}
    if len(set(roles.values())) < len(roles):
        raise InputError(f"one column of {path} is named for two roles: name a column for each")

    def find(*wanted: str) -> None:
        for role in wanted:
            if role not in roles and role not in ignored:
                roles.update(_guess(path, header, role, taken=set(roles.values())))

    find("x", "y")
    if "x" not in roles and "y" not in roles:
        axes = [i for i in _array_axes(header) if i not in roles.values()]
        # napari's first axis is time. regionprops sees one frame at a time.
        if len(axes) > 2 and plain(header[axes[0]]) == "axis0":
            roles.setdefault("frame", axes.pop(0))
        if len(axes) <= len(AXES):
            pairs = zip(AXES, reversed(axes), strict=False)
            roles = {axis: i for axis, i in pairs if axis not in ignored} | roles
    find("frame", "z", "width", "height", *["id"] * need_ids)
    if "x" not in roles and "y" not in roles:
        find("left", "top", "right", "bottom")
    is_box = {"left", "top"} <= roles.keys() and (
        {"width", "height"} <= roles.keys() or {"right", "bottom"} <= roles.keys()
    )
    needed: tuple[str, ...] = () if is_box else ("x", "y")
    if "y" in ignored or ("y" not in chosen and not _may_hide_an_axis(header, roles)):
        needed = needed[:1]
    for role in ("frame", *needed, *["id"] * need_ids):
        if role not in roles:
            raise _not_found(path, header, role, chosen.get(role))
    return roles


def _may_hide_an_axis(header: Sequence[str], roles: Mapping[str, int]) -> bool:
    """Whether a column of unknown meaning is left, which could be y under another name."""
    known = {*roles.values(), *columns_called(header)}
    ids = " ".join(_NAMES["id"]).split()
    return any(name and plain(name) not in ids for i, name in enumerate(header) if i not in known)


def _guess(path: Path, header: Sequence[str], role: str, taken: set[int]) -> dict[str, int]:
    for group in _NAMES[role]:
        found = [i for i, name in enumerate(header) if plain(name) in group.split()]
        found = [i for i in found if i not in taken]
        if len(found) == 1:
            return {role: found[0]}
        if found and role in Columns._fields:
            raise InputError(
                f"{path} has several columns that could be the {role} "
                f"({listed([header[i] for i in found])}): choose by name or number, "
                f"with {how_to_name(role)}"
            )
    return {}


def _not_found(path: Path, header: Sequence[str], role: str, wanted: str | None) -> InputError:
    def words(name: str) -> list[str]:
        return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]

    likely = [name for name in header if role in words(name)] or [name for name in header if name]
    lack = f"no column {quoted(wanted)}" if wanted else f"no column that is clearly the {role}"
    fix = f"choose one of {listed(likely)} with {how_to_name(role)}"
    if role == "y" and not wanted:
        fix += f", or {NO_COLUMN} if the motion is along x alone"
    return InputError(f"{path} has {lack}: {fix}")
