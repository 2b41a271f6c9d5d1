"""One set of tracks from many posterior samples.

Samples share no labels, so their states are first gathered into spots: each sample is matched to
the running means, frame by frame. A spot is reported if most samples hold it, at its mean, which
has less error than any one sample. Spots are then linked as most samples link them.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from trackbench.data import AXES, Tracks
from trackbench.inference.assignment import best_matching, components
from trackbench.inference.modes import mode_columns
from trackbench.inference.neighbours import nearest_in_frame
from trackbench.inference.windows.join import numbered_by_birth
from trackbench.models.appearance import Psf, shape_columns
from trackbench.models.model import Model
from trackbench.support.arrays import Array

from .centres import Centres
from .parameters import MOST_AXES, MOST_MODES
from .path import LIT, MODE
from .track_set import TrackSet

# A point is worth reporting where it is likelier than not. A link needs less, as it has rivals.
LEAST_EXISTENCE, LEAST_LINK_PROBABILITY = 0.5, 0.25
# Velocities tell apart two spots that coincide. They may cost up to this share of the gate.
VELOCITY_SHARE = 0.3
# A state is offered its nearest few spots, of which even the rarest has some claim.
_RIVALS, _LEAST_CLAIM = 4, 0.1

# The sums kept for each spot. Those of a frame have no z. `_POSITION` sums the states' centres, and
# `_SQUARES` the expected squares of their positions.
_COUNT, _FRAME, _LIT = range(3)
_POSITION, _VELOCITY, _SQUARES = (
    slice(3 + k * MOST_AXES, 3 + (k + 1) * MOST_AXES) for k in range(3)
)
_MARKS = slice(_SQUARES.stop, _SQUARES.stop + 4)
_MODES = slice(_MARKS.stop, _MARKS.stop + MOST_MODES)


class Reporting(NamedTuple):
    """What the states of the samples hold, and the spot that their shapes are relative to.

    Spots are reported only in the field of view of the `model`, if there is one, whose origin
    lies at `offset` in the samples.
    """

    n_axes: int = 2
    n_shape_marks: int = 0
    n_modes: int = 1
    psf: Psf = Psf()
    model: Model | None = None
    offset: Array | float = 0.0


class Consensus:
    """The samples of some chains, summed by spot. States within `gate` pixels may be one spot."""

    def __init__(self, gate: float, reporting: Reporting, n_chains: int = 1) -> None:
        self._gate, self._reporting = gate, reporting
        self._sums = np.empty((n_chains, 0, _MODES.stop))
        # Each chain's samples' links, as pairs of spots.
        self._links: list[list[Array]] = [[] for _ in range(n_chains)]
        # The sums after the last two powers of two, of which the older splits the run in two.
        self._earlier = deque([self._sums[0]], maxlen=2)

    def __len__(self) -> int:
        return sum(map(len, self._links))

    def add(self, sample: TrackSet, chain: int = 0, centres: Centres | None = None) -> None:
        """The sample's `centres`, if given, stand in for its drawn positions."""
        centres = centres or Centres.as_drawn(sample, self._reporting.n_axes)
        rows, linked = _describe(sample, *centres)
        sums = self._sums.sum(axis=0)
        if len(self).bit_count() == 1:
            self._earlier.append(sums)
        spot_of = _match(rows, sums, self._gate)
        if n_fresh := np.count_nonzero(fresh := spot_of < 0):
            spot_of[fresh] = len(sums) + np.arange(n_fresh)
            room = np.zeros((len(self._sums), n_fresh, _MODES.stop))
            self._sums = np.concatenate([self._sums, room], axis=1)
        self._sums[chain, spot_of] += rows
        self._links[chain].append(np.stack([spot_of[linked], spot_of[linked + 1]]))

    def disputed(self) -> tuple[Array, Array]:
        """The frames and positions of the spots that some samples lack, or link otherwise."""
        sums = self._sums.sum(axis=0)
        earlier, later, votes = _votes([one for own in self._links for one in own], len(sums))
        is_disputed = sums[:, _COUNT] < len(self)
        is_disputed[earlier[votes < len(self)]] = is_disputed[later[votes < len(self)]] = True
        means = sums[is_disputed] / sums[is_disputed][:, [_COUNT]]
        return np.round(means[:, _FRAME]).astype(int), means[:, _POSITION]

    def tracks(self, chain: int | None = None) -> Tracks:
        """What most samples say: those of all chains, or of one."""
        if chain is not None:
            return _tracks(
                self._sums[chain], self._sums[chain, :0], self._links[chain], self._reporting
            )
        links = [one for own in self._links for one in own]
        return _tracks(self._sums.sum(axis=0), self._earlier[0], links, self._reporting)


def _describe(sample: TrackSet, centres: Array, variance: Array) -> tuple[Array, Array]:
    """The sample's states as rows to be summed, and the rows that have a successor."""
    points, tracks, n_axes = sample.points, sample.tracks, centres.shape[1]
    linked = np.flatnonzero(tracks[:-1] == tracks[1:])
    earlier, later = np.arange(len(tracks)), np.arange(len(tracks))
    later[linked] += 1
    earlier[linked + 1] -= 1
    velocity = (centres[later] - centres[earlier]) / np.maximum(later - earlier, 1)[:, None]
    rows = np.zeros((len(tracks), _MODES.stop))
    rows[:, _COUNT], rows[:, _FRAME], rows[:, _LIT] = 1, sample.frames, points[:, LIT]
    by_axis = (_POSITION, centres), (_VELOCITY, velocity), (_SQUARES, centres**2 + variance)
    for columns, values in by_axis:
        rows[:, columns][:, :n_axes] = values
    rows[:, _MARKS] = points[:, n_axes : n_axes + 4]
    # A first state has no step into it, and takes the mode of the step out of it.
    moving = np.flatnonzero(later > earlier)
    stepped = np.where(earlier[moving] < moving, moving, later[moving])
    rows[moving, _MODES.start + points[stepped, MODE].astype(int)] = 1
    return rows, linked


def _match(rows: Array, sums: Array, gate: float) -> Array:
    """Each row's spot, or -1."""
    if not len(rows) or not len(sums):
        return np.full(len(rows), -1)
    means = sums[:, : _VELOCITY.stop] / sums[:, [_COUNT]]
    distances, spots = nearest_in_frame(
        (rows[:, _FRAME], rows[:, _POSITION]),
        (means[:, _FRAME], means[:, _POSITION]),
        _RIVALS,
        gate,
    )
    row, rank = np.nonzero(np.isfinite(distances))
    spot = spots[row, rank]
    turns = np.sum((rows[row, _VELOCITY] - means[spot, _VELOCITY]) ** 2, axis=1)
    cost = distances[row, rank] ** 2 + np.minimum(turns / 2, VELOCITY_SHARE * gate**2)
    # A spot that many samples hold has the stronger claim, or strays would split it in two.
    claim = _LEAST_CLAIM + sums[spot, _COUNT] / sums[:, _COUNT].max()
    gains = np.zeros(spots.shape)
    gains[row, rank] = claim * ((1 + VELOCITY_SHARE) * gate**2 - cost)
    # Nearly every row can have its favourite. Only those that get in each other's way are solved.
    spot_of = spots[np.arange(len(rows)), gains.argmax(axis=1)]
    spot_of[spot_of == len(sums)] = -1
    is_rival = (spot_of >= 0) & (np.bincount(spot_of + 1)[spot_of + 1] > 1)
    if is_rival.any():
        is_rival |= np.isin(spot_of, spot[is_rival[row]])
        pairs = np.flatnonzero(is_rival[row] & ~np.isin(spot, spot_of[~is_rival]))
        chosen = pairs[best_matching(row[pairs], spot[pairs], gains[row[pairs], rank[pairs]])]
        spot_of[is_rival] = -1
        spot_of[row[chosen]] = spot[chosen]
    return spot_of


def _votes(links: list[Array], n_spots: int) -> tuple[Array, Array, Array]:
    """Each distinct link's two spots, and the number of samples that hold it."""
    codes = np.concatenate([earlier * n_spots + later for earlier, later in links])
    codes, votes = np.unique(codes, return_counts=True)
    return *np.divmod(codes, max(n_spots, 1)), votes


def _position_sd(means: Array, counts: Array, early: Array, n_axes: int) -> Array:
    """The samples' spread, widened for the Monte Carlo error of their mean.

    That error's variance counts twice: the spread about the samples' own mean lacks it, and the
    reported position has it. The `early` sums measure it, as one share for all spots.
    """
    mean, squares = (means[:, part][:, :n_axes] for part in (_POSITION, _SQUARES))
    variance = np.maximum(squares - mean**2, 0)
    n_early = early[:, [_COUNT]]
    n_late = counts[: len(early), None] - n_early
    rows = np.flatnonzero((n_late[:, 0] > 0) & (variance[: len(early)] > 0).all(axis=1))
    if not len(rows):
        return np.sqrt(variance)
    shift = early[rows, _POSITION][:, :n_axes] / n_early[rows] - mean[rows]
    shares = np.minimum(shift**2 * n_early[rows] / n_late[rows] / variance[rows], 1).mean(axis=1)
    return np.sqrt(variance * (1 + 2 * np.average(shares, weights=counts[rows])))


def _tracks(sums: Array, early: Array, links: list[Array], reporting: Reporting) -> Tracks:
    n_axes, n_samples, counts = reporting.n_axes, len(links), sums[:, _COUNT]
    means = sums / np.maximum(counts, 1)[:, None]
    position = means[:, _POSITION][:, :n_axes] - reporting.offset
    kept = counts > LEAST_EXISTENCE * n_samples
    if model := reporting.model:
        kept &= model.region.shows(position) & model.in_field(position)
    earlier, later, votes = _votes(links, len(sums))
    is_likely = kept[earlier] & kept[later] & (votes > LEAST_LINK_PROBABILITY * n_samples)
    chosen = best_matching(earlier, later, votes * is_likely)
    track_of = components(len(sums), earlier[chosen], later[chosen])
    link_probability = np.full(len(sums), np.nan)
    link_probability[later[chosen]] = votes[chosen] / n_samples
    sd, means = _position_sd(means, counts, early, n_axes)[kept], means[kept]
    spots = Tracks(
        frame=np.round(means[:, _FRAME]),
        track_id=track_of[kept],
        position=position[kept],
        columns={
            "existence": counts[kept] / n_samples,
            **{f"{axis}_sd": column for axis, column in zip(AXES, sd.T, strict=False)},
            "brightness": means[:, _MARKS][:, 0],
            **shape_columns(reporting.psf, means[:, _MARKS][:, 1 : 1 + reporting.n_shape_marks]),
            "lit": means[:, _LIT],
            "link_probability": link_probability[kept],
            **mode_columns(sums[kept, _MODES][:, : reporting.n_modes]),
        },
    )
    return numbered_by_birth(spots)
