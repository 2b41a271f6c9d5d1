"""Folders of numbered images."""

import math
import re
import warnings
from collections import defaultdict
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import Image, ImageOps

from trackbench.errors import InputError, warn
from trackbench.io.files import natural_key, quoted, reading
from trackbench.io.limits import check_frame_size
from trackbench.io.movies.micro_manager import SEPARATE_FILE
from trackbench.io.movies.ome import files_of_set
from trackbench.io.movies.scale import Index
from trackbench.io.movies.stack import IMAGE_SUFFIXES, TIFF_SUFFIXES, Stack, choose_series
from trackbench.io.movies.tiff import micro_manager_channel, open_tiff

_NUMBER = re.compile("([0-9]+)")
_AXIS_PREFIXES = {"C": "c|ch|channel|w", "Z": "z|slice", "P": "pos|position|s|xy"}
_PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "PPM")


def open_folder(folder: Path, series: int | None) -> Stack:
    """Numbered images of one plane each, or the files of one OME-TIFF set."""
    files = sorted(folder.iterdir(), key=lambda file: natural_key(file.name))
    images = [f for f in files if f.suffix.lower() in IMAGE_SUFFIXES and not f.name.startswith(".")]
    are_tiffs = len(images) > 1 and images[0].suffix.lower() in TIFF_SUFFIXES
    if are_tiffs and set(images) <= files_of_set(images[0]):
        return open_tiff(images[0], series, whole_set=True)
    files = _one_sequence(folder, images)
    numbers = _numbers_in_names(files)
    planes = _planes_among(list(numbers.values()))
    first = _open_image(files[0])
    n_frames = len(files) // math.prod(len(values) for values in planes.values())
    sequences = defaultdict(list)
    for file in files:
        sequences[tuple(numbers[file][axis] for axis in planes)].append(file)
    if any(len(sequence) != n_frames for sequence in sequences.values()):
        raise InputError(f"{folder} lacks some channels or slices of some frames: copy it again")
    if first.sizes.keys() & {"T", *planes}:
        raise InputError(f"{folder} holds stacks, not single frames: give one of its files")
    _warn_of_gaps(folder, next(iter(sequences.values())))

    def image_at(at: Index) -> Stack:
        file = sequences[tuple(values[at[axis]] for axis, values in planes.items())][at["T"]]
        image = _open_image(file)
        if (image.shape, image.sizes) != (first.shape, first.sizes):
            raise InputError(f"{file} differs in size from {files[0].name}: move it elsewhere")
        return image

    def stamp(at: Index) -> float | None:
        own_stamp = image_at(at).scale.stamp_s
        return own_stamp(at) if own_stamp else None

    sizes = {"T": n_frames, **{axis: len(v) for axis, v in planes.items()}, **first.sizes}
    scale = first.scale._replace(stamp_s=first.scale.stamp_s and stamp)
    whole = Stack(sizes, first.shape, lambda at: image_at(at).read(at), scale)
    stacks = whole.each_position(folder)
    return stacks[choose_series(folder, stacks, series)]


def _one_sequence(folder: Path, images: list[Path]) -> list[Path]:
    """The images whose names differ only in their numbers, or in Micro-Manager's channel."""
    groups = defaultdict(list)
    for file in images:
        is_separate = SEPARATE_FILE.fullmatch(file.stem)
        pattern = file.suffix if is_separate else _NUMBER.sub("#", file.name)
        groups[pattern.casefold()].append(file)
    if not groups:
        raise InputError(f"{folder} holds no images: give a folder of PNG, TIFF, JPEG, BMP or PGM")
    longest, *others = sorted(groups.values(), key=len, reverse=True)
    if others and (len(others[0]) > 1 or len(longest) == 1):
        raise InputError(
            f"{folder} mixes images named like {quoted(longest[0].name)} and "
            f"{quoted(others[0][0].name)}: keep one numbered sequence in the folder"
        )
    if others:
        warn(
            f"{folder}: left out {len(others)} image(s) not named like the rest, "
            f"such as {quoted(others[0][0].name)}"
        )
    return longest


def _number_after(file: Path, axis: str) -> int:
    found = re.search(f"(?<![a-z])(?:{_AXIS_PREFIXES[axis]})[-_]?([0-9]+)", file.stem.casefold())
    return int(found[1]) if found else 0


def _numbers_in_names(files: list[Path]) -> dict[Path, dict[str, int]]:
    """Each file's channel, slice and position, from a name such as pos1_t003_z1_c2."""
    names = {file: name for file in files if (name := SEPARATE_FILE.fullmatch(file.stem))}
    if len(names) < len(files):
        return {f: {axis: _number_after(f, axis) for axis in _AXIS_PREFIXES} for f in files}
    examples = {name["channel"]: file for file, name in names.items()}
    channels = sorted(examples, key=natural_key)
    if files[0].suffix.lower() in TIFF_SUFFIXES:
        channels.sort(key=lambda channel: micro_manager_channel(examples[channel]) or 0)
    return {
        file: {"C": channels.index(name["channel"]), "Z": int(name["slice"]), "P": 0}
        for file, name in names.items()
    }


def _planes_among(files: list[dict[str, int]]) -> dict[str, list[int]]:
    """The channels, slices and positions of a movie whose `files` have these numbers."""
    planes = {}
    for axis in _AXIS_PREFIXES:
        values = {numbers[axis] for numbers in files}
        if 1 < len(values) < len(files):
            planes[axis] = sorted(values)
    # Where no number is left for time, one of these must be it.
    for axis in "ZP":
        if math.prod(map(len, planes.values())) == len(files):
            planes.pop(axis, None)
    return planes


def _warn_of_gaps(folder: Path, files: list[Path]) -> None:
    fields = zip(*(map(int, _NUMBER.findall(file.stem)) for file in files), strict=True)
    varying = [field for field in fields if len(set(field)) > 1]
    if len(varying) > 1:
        warn(f"{folder}: several numbers vary in the names, which are taken in order from the left")
    elif varying:
        steps = np.diff(varying[0])
        uneven = np.flatnonzero(steps != steps.min())
        if len(uneven):
            warn(
                f"{folder}: the numbers jump after {quoted(files[uneven[0]].name)}, "
                "but the images are taken as evenly spaced in time"
            )


def _open_image(file: Path) -> Stack:
    if file.suffix.lower() in TIFF_SUFFIXES:
        return open_tiff(file, series=None).reporting_damage(file, "TIFF")
    with reading(file, "image"), warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        with Image.open(file, formats=_PILLOW_FORMATS) as image:
            check_frame_size(file, image.width * image.height)
            if image.format != "PNG":
                # A camera that is held upright stores its JPEG on its side, and says so.
                ImageOps.exif_transpose(image, in_place=True)
            if image.format == "PNG" and image.mode in ("RGB", "RGBA"):
                # Pillow would cut 16-bit colour to 8 bits.
                pixels = imagecodecs.png_decode(file.read_bytes())
            else:
                pixels = np.asarray(image.convert("RGB") if image.mode in ("P", "CMYK") else image)
            if image.mode == "LA":
                pixels = pixels[..., 0]
    return Stack({}, pixels.shape[:2], lambda _: pixels)
