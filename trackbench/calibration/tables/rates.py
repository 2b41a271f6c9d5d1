"""Detection, survival, clutter and births, by expectation-maximisation given the links.

The links leave open how long a target lived unseen before its first point and after its last, and
whether a lone point is a target. The expected counts of those events add up over tables.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from trackbench.calibration.tables.filtering import Intensities
from trackbench.calibration.tables.fit import Rates, Recording
from trackbench.inference.association import NONE
from trackbench.support.arrays import Array
from trackbench.support.compiled import kernel

# No probability is taken to be nearer 1, nor any count nearer 0, so that no surprise is fatal.
_SURPRISE = 1e-5
# Targets that are detected less often could not be told from clutter.
_LEAST_P_DETECT = 0.15
# Nor could targets that live on less often.
_LEAST_SURVIVAL = 0.5
# The prior, as if so many more misses, ends, false points and births had been counted.
_PRIOR_EVENTS = 0.3
# And as if so many more targets had been detected and had lived on.
_PRIOR_SUCCESSES = 2.0
# Rounds for one draw of the links. They are cheap, and the next draw goes on from them.
_ROUNDS = 6
# Shapes of the gamma distribution by which the rate of lone points may vary between frames.
_BURST_SHAPES = np.geomspace(0.1, 100, 7)

# The rates in each frame. `unseen` are the targets alive that no earlier frame has shown, and `end`
# is the probability that a target alive then is never seen later.
_FRAME = np.dtype([(name, float) for name in ("p_detect", "clutter", "births", "unseen", "end")])
# Events by which the rates are estimated, in the order of the rates: each, and what it is out of.
_DETECTED, _SURVIVED, _CLUTTER, _BORN, _INITIAL = range(len(Rates._fields))
_EVENTS, _TRIALS = range(2)


def _by_frame(recording: Recording, rates: Rates) -> Array:
    rates = rates.scaled(recording.table.per_frame)
    frames = np.zeros(recording.table.n_frames, _FRAME)
    frames["p_detect"] = min(rates.p_detect, 1 - _SURPRISE) * ~recording.blind
    frames["clutter"] = max(rates.clutter_rate, _SURPRISE) * ~recording.blind
    frames["births"] = max(rates.birth_rate, _SURPRISE)
    frames["births"][0] += rates.initial_count
    _fill_unseen(frames, _survival(rates))
    return frames


def _survival(rates: Rates) -> float:
    return float(min(rates.survival, 1 - _SURPRISE))


@kernel
def _fill_unseen(frames: Array, survival: float) -> None:
    hidden = 0.0
    for frame in frames:
        frame.unseen = survival * hidden + frame.births
        hidden = (1 - frame.p_detect) * frame.unseen
    end = 1.0
    for frame in frames[::-1]:
        frame.end = end
        end = 1 - survival + survival * (1 - frame.p_detect) * end


def intensities_of(recording: Recording, rates: Rates) -> tuple[Intensities, Array]:
    """For the filter. Also the expected number (frames,) of lone points: clutter and first ones."""
    table = recording.table
    frame = table.points.frame
    frames = _by_frame(recording, rates)
    first = frames["p_detect"] * frames["unseen"]
    lone = frames["clutter"][frame] * table.clutter_odds + first[frame]
    found = Intensities(
        _survival(rates),
        frames["p_detect"].copy(),
        lone * table.density,
        first[frame] / lone,
        frames["end"][frame],
    )
    return found, frames["clutter"] + first


def log_burst_ratio(counts: Array, expected: Array) -> float:
    """How much likelier these `counts` of lone points (frames,) are if they come in bursts.

    It is the log ratio of a negative binomial distribution to Poisson's, with the `expected` means.
    """
    shape = _BURST_SHAPES[:, None]
    ratios = gammaln(counts + shape) - gammaln(shape) + shape * np.log(shape) + expected
    return float(np.max(np.sum(ratios - (counts + shape) * np.log(shape + expected), axis=1)))


class _Tally(NamedTuple):
    """What the draws of a recording's links show, on average.

    By frame, the tracks that have their `first` and their `last` point there. The `lone` rows are
    in no track in some draws, `how_often` of them. `counts` are those of the linked frames.
    """

    recording: Recording
    first: Array
    last: Array
    lone: Array
    how_often: Array
    counts: Array

    @classmethod
    def of(cls, recording: Recording, draws: Array) -> Self:
        table = recording.table
        frame = table.points.frame
        draw, later = np.nonzero(draws != NONE)
        earlier = draws[draw, later]
        begins = draws == NONE
        ends = np.ones(draws.shape, bool)
        ends[draw, earlier] = False
        first = np.bincount(frame, np.mean(begins & ~ends, axis=0), table.n_frames)
        last = np.bincount(frame, np.mean(ends & ~begins, axis=0), table.n_frames)
        how_often = np.mean(begins & ends, axis=0)
        looks = np.cumsum(~recording.blind)
        counts = np.zeros((2, len(Rates._fields)))
        counts[:, _DETECTED] = len(later), np.sum(looks[frame[later]] - looks[frame[earlier]])
        counts[:, _SURVIVED] = np.sum(frame[later] - frame[earlier])
        counts /= len(draws)
        counts[_TRIALS, _CLUTTER:] = table.per_frame * np.array([looks[-1] or 1, table.n_frames, 1])
        lone = np.flatnonzero(how_often)
        return cls(recording, first, last, lone, how_often[lone], counts)

    def expected_counts(self, rates: Rates) -> Array:
        """The events and trials (2, rates) of each rate, with the hidden ones as `rates` expect."""
        table = self.recording.table
        frames = _by_frame(self.recording, rates)
        at = table.points.frame[self.lone]
        target = (frames["p_detect"] * frames["unseen"] * frames["end"])[at]
        target /= target + frames["clutter"][at] * table.clutter_odds[self.lone]
        single = np.bincount(at, self.how_often * target, table.n_frames)
        counts = self.counts.copy()
        counts[_EVENTS, _CLUTTER] = self.how_often @ (1 - target)
        at_start = _add_hidden(
            frames, _survival(rates), self.first + single, self.last + single, counts
        )
        initial = at_start * rates.initial_count * table.per_frame / frames["births"][0]
        counts[_EVENTS, _BORN:] += -initial, initial
        return counts


@kernel
def _add_hidden(frames: Array, survival: float, first: Array, last: Array, counts: Array) -> float:
    """Add to `counts` the lives of targets up to their `first` points and after their `last`.

    Targets that are never seen count too. Returns the births in frame 0.
    """
    waiting = born = 0.0
    for index in range(len(frames) - 1, -1, -1):
        frame = frames[index]
        never_seen = frame.births * (1 - frame.p_detect) * frame.end
        waiting += first[index]
        counts[_EVENTS, _DETECTED] += first[index]
        counts[_TRIALS, _DETECTED] += (waiting + never_seen) * (frame.p_detect > 0)
        born = waiting * frame.births / frame.unseen + never_seen
        counts[_EVENTS, _BORN] += born
        waiting *= 1 - frame.births / frame.unseen
        counts[_EVENTS, _SURVIVED] += waiting
        counts[_TRIALS, _SURVIVED] += waiting
    lost = 0.0
    for index in range(len(frames) - 1):
        frame = frames[index]
        lost += last[index] + frame.births * (1 - frame.p_detect) * frame.end
        counts[_TRIALS, _SURVIVED] += lost
        lost *= 1 - (1 - survival) / frame.end
        counts[_EVENTS, _SURVIVED] += lost
        counts[_TRIALS, _DETECTED] += lost * (frames[index + 1].p_detect > 0)
    return born


def fit_rates(
    recordings: Sequence[Recording], draws: Sequence[Array], rates: Rates, held: Mapping[str, float]
) -> Rates:
    """More probable `rates` than these, given the `draws` of each recording's links.

    Those that are `held` keep their values.
    """
    tallies = list(map(_Tally.of, recordings, draws))
    prior = np.zeros((2, len(rates)))
    prior[_EVENTS] = [_PRIOR_SUCCESSES] * 2 + [_PRIOR_EVENTS] * 3
    prior[_TRIALS, :_CLUTTER] = _PRIOR_SUCCESSES + _PRIOR_EVENTS
    least = [_LEAST_P_DETECT, _LEAST_SURVIVAL, 0, 0, 0]
    for _ in range(_ROUNDS):
        events, trials = sum((tally.expected_counts(rates) for tally in tallies), prior)
        rates = Rates(*np.maximum(events / trials, least).tolist())._replace(**held)
    return rates
