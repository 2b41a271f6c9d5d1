"""Writing a TrackMate model, with every element that its `TmXmlReader` asks for."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from trackbench.data import AXES, Movie, Scene, Tracks
from trackbench.io.files import PathLike, writing
from trackbench.io.tables.writers import POINT_BOX, frames_from_zero, with_z
from trackbench.io.units import PIXELS
from trackbench.support.arrays import Array
from trackbench.support.rows import rows_by

# TrackMate refuses files from before 2.1. This is the version whose layout is written.
_VERSION = "7.0.0"
_UNITS = {None: "pixel", PIXELS: "pixel", "µm": "micron"}
_LARGEST_ID = 2**31 - 1
# ImageJ opens an OME-TIFF without its scale, so a run saves such a movie again under this name.
IMAGEJ_COPY = "movie_imagej.tif"

# Each feature's name, dimension, and whether it is a whole number.
_FEATURES = {
    "SpotFeatures": {
        "QUALITY": ("Quality", "QUALITY", False),
        **{f"POSITION_{axis.upper()}": (axis.upper(), "POSITION", False) for axis in AXES},
        "POSITION_T": ("T", "TIME", False),
        "FRAME": ("Frame", "NONE", True),
        "RADIUS": ("Radius", "LENGTH", False),
        "VISIBILITY": ("Visibility", "NONE", True),
    },
    "EdgeFeatures": {
        "SPOT_SOURCE_ID": ("Source spot ID", "NONE", True),
        "SPOT_TARGET_ID": ("Target spot ID", "NONE", True),
        "EDGE_TIME": ("Edge time", "TIME", False),
    },
    "TrackFeatures": {
        "TRACK_INDEX": ("Track index", "NONE", True),
        "TRACK_ID": ("Track ID", "NONE", True),
        "NUMBER_SPOTS": ("Number of spots in track", "NONE", True),
    },
}
# The reader fails without the filters, and complains without the rest. Display settings are left
# out, so that the user's own apply.
_SETTINGS = """\
<DetectorSettings DETECTOR_NAME="MANUAL_DETECTOR" RADIUS="{radius}"/>
<InitialSpotFilter feature="QUALITY" value="0.0" isabove="true"/>
<SpotFilterCollection/>
<TrackerSettings TRACKER_NAME="MANUAL_TRACKER"/>
<TrackFilterCollection/>
<AnalyzerCollection><SpotAnalyzers/><EdgeAnalyzers/><TrackAnalyzers/></AnalyzerCollection>
</Settings>
<GUIState state="ConfigureViews"><View key="HYPERSTACKDISPLAYER"/></GUIState>
</TrackMate>"""


def write_trackmate(tracks: Tracks, path: PathLike, scene: Scene | None = None) -> None:
    """TrackMate draws in the image's calibration, so a movie's pixel size and frame time apply."""
    image = IMAGEJ_COPY if Path(path).with_name(IMAGEJ_COPY).is_file() else "movie.tif"
    with writing(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.writelines(f"{line}\n" for line in _lines(tracks, scene, image))


def _tag(element: str, end: str = "/>", /, **attributes: Any) -> str:
    pairs = (f"{key}={quoteattr(str(value))}" for key, value in attributes.items())
    return f"<{element} {' '.join(pairs)}{end}"


def _voxel_um(movie: Movie) -> Array | None:
    """Slices that are an unknown distance apart count as 1 apart, as they do in ImageJ."""
    return replace(movie, slice_spacing_um=movie.slice_spacing_um or 1.0).spacing_um


def _lines(tracks: Tracks, scene: Scene | None, image: str) -> Iterator[str]:
    movie = scene.observations.movie if scene else None
    spacing = _voxel_um(movie) if movie else None
    frame_time = movie.frame_time_s if movie else None
    unit = "µm" if spacing is not None else scene.conventions.unit if scene else None
    scale, interval = np.ones(len(AXES)), frame_time or 1.0
    if spacing is not None:
        scale[: len(spacing)] = spacing
    elif movie:
        scale[1] = movie.pixel_aspect
    frame = frames_from_zero(tracks, scene)
    uneven = scene.observations.frame_times if scene and movie else None
    time = interval * (frame if uneven is None else uneven[frame])
    pixels = with_z(tracks.position)
    radius = scale[0] * POINT_BOX / 2

    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield _tag("TrackMate", ">", version=_VERSION)
    yield "<Log>Tracks from trackbench.</Log>"
    units = {"spatialunits": _UNITS.get(unit, unit), "timeunits": "sec" if frame_time else "frame"}
    yield _tag("Model", ">", **units)
    yield from _declarations()
    yield from _spots(frame, time, pixels * scale, radius)
    yield from _tracks(tracks, time)
    yield "</Model>\n<Settings>"
    size = np.ceil(pixels.max(axis=0, initial=0)).astype(int) + 1
    if movie:
        size[: len(movie.shape)] = movie.shape[::-1]
    n_frames = len(movie) if movie else frame.max(initial=0) + 1
    # TrackMate looks for the image beside this file, and shows a blank one if it is not there.
    yield _tag(
        "ImageData",
        filename=image,
        folder="",
        **dict(zip(("width", "height", "nslices", "nframes"), (*size, n_frames), strict=True)),
        **dict(zip(("pixelwidth", "pixelheight", "voxeldepth"), scale, strict=True)),
        timeinterval=interval,
    )
    ends = {f"{axis}end": n - 1 for axis, n in zip((*AXES, "t"), (*size, n_frames), strict=True)}
    yield _tag("BasicSettings", **{f"{axis}start": 0 for axis in (*AXES, "t")}, **ends)
    yield _SETTINGS.format(radius=radius)


def _declarations() -> Iterator[str]:
    yield "<FeatureDeclarations>"
    for group, features in _FEATURES.items():
        yield f"<{group}>"
        for feature, (name, dimension, is_whole) in features.items():
            about = {"name": name, "shortname": name, "dimension": dimension}
            yield _tag("Feature", feature=feature, **about, isint=str(is_whole).lower())
        yield f"</{group}>"
    yield "</FeatureDeclarations>"


def _spots(frame: Array, time: Array, position: Array, radius: float) -> Iterator[str]:
    """A spot's id is its row."""
    yield _tag("AllSpots", ">", nspots=len(frame))
    for rows in rows_by(frame):
        number = frame[rows[0]]
        yield _tag("SpotsInFrame", ">", frame=number)
        for row in rows:
            values = (1.0, *position[row], time[row], number, radius, 1)
            features = dict(zip(_FEATURES["SpotFeatures"], values, strict=True))
            yield _tag("Spot", ID=row, name=f"ID{row}", **features)
        yield "</SpotsInFrame>"
    yield "</AllSpots>"


def _tracks(tracks: Tracks, time: Array) -> Iterator[str]:
    """A track is its links, so a lone point stays a spot."""
    earlier, later = tracks.links()
    ids = tracks.track_id[earlier]
    keeps_ids = np.all((ids >= 0) & (ids <= _LARGEST_ID))
    numbers = []
    yield "<AllTracks>"
    for index, links in enumerate(rows_by(ids)):
        own = ids[links[0]]
        numbers.append(own if keeps_ids else index)
        features = {"TRACK_ID": numbers[-1], "TRACK_INDEX": index, "NUMBER_SPOTS": len(links) + 1}
        yield _tag("Track", ">", name=f"Track_{own}", **features)
        for source, target in zip(earlier[links], later[links], strict=True):
            middle = (time[source] + time[target]) / 2
            yield _tag("Edge", SPOT_SOURCE_ID=source, SPOT_TARGET_ID=target, EDGE_TIME=middle)
        yield "</Track>"
    yield "</AllTracks>\n<FilteredTracks>"
    yield from (_tag("TrackID", TRACK_ID=number) for number in numbers)
    yield "</FilteredTracks>"
