"""Uniting two tracks that share one spot, a trap where spots' shapes or light may vary.

Two dim or narrow spots fit one nearly as well, and no single move removes a long twin while the
other takes up its light. This does not preserve the posterior, and is used only before any sample
is kept.
"""

import math
from collections import defaultdict

import numpy as np

from trackbench.inference.neighbours import pairs_among
from trackbench.inference.spot_fit import SpotPrior, fit_spot
from trackbench.models.spot_kernels import ResidualImage, render_spot, spot_log_ratio
from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel

from .chain import TrackChain
from .parameters import BRIGHTNESS, ELONGATION, WIDTH
from .path import LIT
from .track_set import TrackSet

# States within this many widths of a wide spot are tried as one.
REACH_SIGMAS = 2.0
# A second spot gains about half a nat a channel from noise alone, and is dropped under three times
# that. Two real targets are that close for a frame or two, but seldom for this many in a row.
NATS_A_CHANNEL, LEAST_RUN = 1.5, 3
# Among spots of one shape, more than this many times the mean brightness may well be two, unless
# it is within this many deviations of the mean.
MOST_LIGHT, BRIGHTEST_SDS = 1.4, 3.0
# The one spot is fitted in this many steps, under a prior this many times as wide as the shapes'.
FIT_STEPS, SLACK = 5, 2.0


@kernel
def _fit_as_one(
    image: ResidualImage,
    frames: Array,
    pairs: Array,
    united: Array,
    prior: SpotPrior,
    losses: Array,
) -> None:
    """Fit each row of `united` in place of its pair of rendered spots, and note the nats lost."""
    for row in range(len(frames)):
        frame, losses[row] = frames[row], 0.0
        for side in range(2):
            render_spot(image, frame, pairs[row, side], -pairs[row, side, LIT])
            if pairs[row, side, LIT]:
                losses[row] += spot_log_ratio(image, frame, pairs[row, side])
        fit_spot(image, frame, united[row], prior, FIT_STEPS)
        losses[row] -= spot_log_ratio(image, frame, united[row])
        for side in range(2):
            render_spot(image, frame, pairs[row, side], pairs[row, side, LIT])


def _united(chain: TrackChain, frames: Array, pairs: Array) -> tuple[Array, Array]:
    """One spot (N, channels) for each of `pairs` (N, 2, columns), and the log likelihood lost."""
    parameters, n_channels = chain.prior.parameters[0], chain.image.n_channels
    n_axes, united = parameters["n_axes"], np.zeros((len(pairs), 2 * n_channels))
    light = pairs[..., n_axes] * np.maximum(pairs[..., LIT], 1e-6)
    shares = light / light.sum(axis=1, keepdims=True)
    united[:, :n_channels] = np.einsum("ns,nsc->nc", shares, pairs[..., :n_channels])
    united[:, n_axes] = light.sum(axis=1)
    shape_sd = SLACK * parameters["mark_sd"][[WIDTH, ELONGATION, ELONGATION]]
    widths = np.append(np.full(n_axes + 1, math.inf), shape_sd)
    losses = np.empty(len(pairs))
    _fit_as_one(
        chain.image, frames, pairs, united, SpotPrior(np.zeros(len(widths)), widths), losses
    )
    is_one = united[:, n_axes] > parameters["floor"]
    if n_channels == n_axes + 1:
        mean, sd = parameters["mark_mean"][BRIGHTNESS], parameters["mark_sd"][BRIGHTNESS]
        is_one &= united[:, n_axes] < max(MOST_LIGHT * mean, mean + BRIGHTEST_SDS * sd)
    return united[:, :n_channels], np.where(is_one, losses, np.inf)


def unite_twins(chain: TrackChain, sample: TrackSet) -> TrackSet:
    """`sample`, which the chain holds, without the shorter of two tracks where one spot will do."""
    parameters, tracks, frames = chain.prior.parameters[0], sample.tracks, sample.frames
    n_channels, (first, stop) = parameters["n_channels"], sample.spans[tracks].T
    reach = REACH_SIGMAS * chain.image.sigma * math.exp(parameters["mark_sd"][WIDTH])
    rows = pairs_among((frames, sample.points[:, : parameters["n_axes"]]), reach)
    rank = (stop - first) * len(sample.spans) + tracks
    rows = np.take_along_axis(rows, np.argsort(-rank[rows], axis=1), axis=1)
    united, losses = _united(chain, frames[rows[:, 0]], sample.points[rows])
    runs = defaultdict(list)
    for pair in np.flatnonzero(losses < NATS_A_CHANNEL * n_channels):
        runs[tuple(tracks[rows[pair]])].append(pair)
    points, is_used = sample.points.copy(), np.zeros(len(tracks), bool)
    kept = np.ones(len(tracks), bool)
    for pairs in sorted(runs.values(), key=len, reverse=True):
        ordered = np.array(sorted(pairs, key=lambda pair: rows[pair, 1]))
        for run in np.split(ordered, np.flatnonzero(np.diff(rows[ordered, 1]) > 1) + 1):
            hosts, guests = rows[run].T
            is_whole = len(run) == stop[guests[0]] - first[guests[0]]
            if (len(run) >= LEAST_RUN or is_whole) and not is_used[rows[run]].any():
                points[hosts, :n_channels], points[hosts, LIT] = united[run], 1
                is_used[rows[run]], kept[guests] = True, False
    # A track that loses a stretch becomes two.
    labels = tracks + np.cumsum(~kept)
    return TrackSet.of_states(points[kept], frames[kept], labels[kept])
