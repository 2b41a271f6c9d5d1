"""A margin of unseen pixels around a real movie, since spots just beyond its edge shine in.

Without one, the sampler explains that light by dim spots pinned to the edge. Its coordinates then
start at the margin's corner.
"""

import math
from dataclasses import replace

import numpy as np

from trackbench.models.model import Model, Region
from trackbench.models.spots import SpotImaging
from trackbench.support.arrays import Array

# From this many of its widths away, a spot puts a seventh of its peak on the edge.
MARGIN_SIGMAS = 2.0


def margin_for(imaging: SpotImaging, n_axes: int = 2) -> int:
    """In pixels and in slices alike."""
    reach = MARGIN_SIGMAS * imaging.psf.sigmas(n_axes).max()
    if imaging.psf.departure:
        # Wings and rings shine in from further away.
        reach = max(reach, imaging.psf.radius - 1)
    return math.ceil(reach * math.exp(imaging.shapes.width_sd))


def offset_of(margin: int, n_axes: int) -> Array:
    """What a margin adds to a position."""
    return np.full(n_axes, margin)


def with_margin(model: Model, margin: int) -> Model:
    """The same density of targets, over the wider field and in its coordinates."""
    offset, old = offset_of(margin, model.region.n_axes), model.population
    region = Region(model.region.low, tuple(model.region.high + 2 * offset))
    growth = region.volume / model.region.volume
    population = replace(
        old,
        birth_rate=growth * old.birth_rate,
        initial_count=growth * old.initial_count,
        sites=tuple(replace(site, position=tuple(site.position + offset)) for site in old.sites),
    )
    if shared := model.shared:
        low, high = shared.region.low + offset, shared.region.high + offset
        shared = replace(shared, region=Region(tuple(low), tuple(high)))
    return replace(model, region=region, population=population, shared=shared)
