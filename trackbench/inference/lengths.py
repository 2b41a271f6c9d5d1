"""Tracks in which a length means the same along every axis, whatever the shape of a voxel."""

from dataclasses import replace

import numpy as np

from trackbench.data import Movie, Tracks
from trackbench.models.region import Region
from trackbench.models.shared_motion import SharedMotion
from trackbench.models.state import AXES
from trackbench.support.arrays import Array


def voxel_sides(movie: Movie) -> Array:
    """In pixel widths, along x, y and z. That of z only if the slices' spacing is known."""
    spacing = movie.spacing_um
    return np.array([1.0, movie.pixel_aspect]) if spacing is None else spacing / spacing[0]


def in_pixel_widths(
    tracks: Tracks, shared: SharedMotion | None, movie: Movie
) -> tuple[Tracks, SharedMotion | None]:
    """Both, on the axes that have `voxel_sides`."""
    return with_sides(tracks, shared, voxel_sides(movie)[: tracks.position.shape[1]])


def with_sides(
    tracks: Tracks, shared: SharedMotion | None, sides: Array
) -> tuple[Tracks, SharedMotion | None]:
    """Both, on as many of the first axes as there are `sides`, each times its side."""

    def even(positions: Array) -> Array:
        return np.asarray(positions[..., : len(sides)] * sides)

    factors = {f"{axis}_sd": side for axis, side in zip(AXES, sides, strict=False)}
    columns = {
        name: values * factors[name] if name in factors else values
        for name, values in tracks.columns.items()
    }
    if shared is not None:
        low, high = even(np.array([shared.region.low, shared.region.high]))
        shared = SharedMotion(even(shared.steps), Region(tuple(low), tuple(high)))
    return replace(tracks, position=even(tracks.position), columns=columns), shared
