"""From a table's cells to positions, ids and features."""

import re
import unicodedata

import numpy as np

from trackbench.data import AXES
from trackbench.errors import InputError, warn
from trackbench.io.files import natural_key
from trackbench.io.limits import MAX_COORDINATE
from trackbench.io.tables.cells import Cells, is_blank
from trackbench.io.tables.columns import plain
from trackbench.io.tables.mot import is_mot
from trackbench.io.units import DEGREES, micrometres
from trackbench.support.arrays import Array

_FEATURES = ("size", "origin", "detection", "confidence", "width", "height")
_LARGEST_DEGREES = {"x": 360, "y": 90}
_NOT_FEATURES = ("", "frame", "trackid", "x", "y", "z")


def geometry(cells: Cells) -> tuple[Array, dict[str, Array]]:
    """Positions, and the width and height of boxes, whose position is their centre."""
    value = {
        role: cells.numbers(i) for role, i in cells.roles.items() if role not in ("frame", "id")
    }
    for role, values in value.items():
        if (huge := np.isfinite(values) & (np.abs(values) > MAX_COORDINATE)).any():
            raise cells.error(cells.roles[role], int(huge.argmax()), "is too large: correct it")
    if is_mot(cells.header) and len(cells.header) == 10 and (value["width"] == -1).all():
        return np.column_stack([cells.numbers(i) for i in (7, 8, 9)]), {}
    if "left" in value:
        for low, high, size, axis in (
            ("left", "right", "width", "x"),
            ("top", "bottom", "height", "y"),
        ):
            value[size] = value[size] if size in value else value[high] - value[low]
            value[axis] = value[low] + value[size] / 2
    # Motion along one axis lies on the line y = 0.
    value.setdefault("y", np.zeros_like(value["x"]))
    if "z" in value and np.isnan(value["z"]).all():
        del value["z"]
    if "z" in value:
        value["z"] = value["z"] * _depth_factor(cells)
    if cells.units.get("x") == DEGREES:
        for axis, limit in _LARGEST_DEGREES.items():
            if (outside := np.abs(value[axis]) > limit).any():
                problem = "is not in degrees: correct it, or call the columns x and y"
                raise cells.error(cells.roles[axis], int(outside.argmax()), problem)
    position = np.column_stack([value[axis] for axis in AXES if axis in value])
    if not {"width", "height"} <= value.keys():
        return position, {}
    if (negative := (value["width"] < 0) | (value["height"] < 0)).any():
        raise InputError(
            f"{cells.path}, {cells.place(int(negative.argmax()))}: a box has a negative width "
            "or height: correct it, or add a header if the columns are not boxes"
        )
    return position, {size: value[size] for size in ("width", "height")}


def _depth_factor(cells: Cells) -> float:
    """What brings z to the unit of x and y, where both units are stated."""
    plane, depth = (micrometres(cells.units.get(axis)) for axis in "xz")
    if not plane or not depth or plane == depth:
        return 1.0
    warn(f"{cells.path}: z is converted from {cells.units['z']} to the {cells.units['x']} of x")
    return depth / plane


def identities(cells: Cells) -> tuple[Array, Array, list[str] | None]:
    """Whole-number ids, which rows have one, and the ids' names if they are text.

    Text ids are numbered from 0 in natural order.
    """
    text = cells.text[cells.roles["id"]]
    try:
        return text.astype(np.int64), np.ones(len(text), bool), None
    except (ValueError, OverflowError):
        pass
    code_of: dict[str, int] = {}
    trimmed = (unicodedata.normalize("NFC", cell.strip()) for cell in text)
    codes = np.fromiter((code_of.setdefault(name, len(code_of)) for name in trimmed), int)
    given = [name for name in code_of if not is_blank(name)]
    number_of = {name: _whole_number(name) for name in given}
    names = sorted(given, key=natural_key) if None in number_of.values() else None
    if names:
        number_of = {name: number for number, name in enumerate(names)}
    numbers = np.array([number_of.get(name, 0) for name in code_of], np.int64)
    return numbers[codes], np.array([name in number_of for name in code_of], bool)[codes], names


def _whole_number(name: str) -> int | None:
    """The value of 7, 7.0, 7,0 or 7.000e+00. 1.000 may be a thousand, so it stays text."""
    if re.fullmatch(r"[-+]?[0-9]{1,18}([.,](?!000$)0*)?", name):
        return int(re.split("[.,]", name)[0])
    if re.fullmatch(r"-?[0-9](\.[0-9]+)?e\+(0[0-9]|1[0-4])", name) and float(name).is_integer():
        return int(float(name))
    return None


def features(cells: Cells) -> dict[str, Array]:
    """The other columns that hold numbers."""
    used = set(cells.roles.values())
    found = {}
    for column in cells.text.keys() - used:
        name = cells.header[column]
        if plain(name) in _NOT_FEATURES or name.isdecimal() or name.startswith("Unnamed: "):
            continue
        try:
            values = cells.numbers(column)
        except InputError:
            continue
        if plain(name) in ("origin", "detection"):
            values = np.nan_to_num(values, nan=-1).clip(-1e18, 1e18).astype(np.int64)
        found[column] = (plain(name) if plain(name) in _FEATURES else name, values)
    return dict(found[column] for column in sorted(found))


def branches(edges: Array, frame: Array) -> Array:
    """Numbers the parts of tracks that lie between splits and merges."""
    from trackbench.inference.assignment import components

    backwards = frame[edges[:, 0]] > frame[edges[:, 1]]
    earlier, later = np.where(backwards[:, None], edges[:, ::-1], edges).T
    plain_link = (np.bincount(earlier)[earlier] == 1) & (np.bincount(later)[later] == 1)
    return components(len(frame), earlier[plain_link], later[plain_link])
