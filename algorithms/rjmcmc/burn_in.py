"""Ways out of the traps that building tracks one by one leads into.

They do not preserve the posterior, and are used only before any sample is kept.
"""

import numpy as np

from trackbench.inference.assignment import best_matching
from trackbench.inference.neighbours import pairs_among
from trackbench.support.arrays import Array

from .prepared_movie import PreparedMovie
from .track_set import TrackSet

# Burn-in starts so hot that a typical spot is worth this log likelihood ratio in a frame.
FIRST_LOG_RATIO, HOTTEST = 6.0, 30.0
# It has cooled after this share of its steps.
HOT_SHARE = 0.4
# Fragments are joined where they come within so many spot widths, so many frames from their ends.
JOIN_WIDTHS, JOIN_FRAMES = 2.5, 8


def temperatures(prepared: PreparedMovie, n_burn_in: int) -> Array:
    """Bright spots make deep traps, so the first steps see them dimmed."""
    hottest = np.clip(prepared.spot_log_ratio / FIRST_LOG_RATIO, 1, HOTTEST)
    return hottest ** np.maximum(np.linspace(1, 1 - 1 / HOT_SHARE, n_burn_in), 0)


def join_fragments(sample: TrackSet, sigma: float, n_axes: int = 2) -> TrackSet:
    """Join each track that ends to one that has just begun on the same spot, dropping the overlap.

    Two fragments that grew towards each other past a crossing hold each other in place. Where they
    were two targets after all, the next sweeps cut them again.
    """
    tracks, frames, reach = sample.tracks, sample.frames, JOIN_WIDTHS * sigma
    first, stop = sample.spans[tracks].T
    places = sample.points[:, :n_axes]
    pairs = pairs_among((frames, places), reach)
    old, new = np.vstack([pairs, pairs[:, ::-1]]).T
    overlap = stop[old] - first[new]
    fits = (first[old] < first[new]) & (stop[old] < stop[new]) & (overlap <= JOIN_FRAMES)
    # Cuts in the later half of the old track and the earlier half of the new never collide.
    fits &= (2 * frames[old] >= (first + stop)[old]) & (2 * frames[new] < (first + stop)[new])
    old, new = old[fits], new[fits]
    gain = 2 * reach - np.linalg.norm(places[old] - places[new], axis=1)
    closest = np.argsort(-gain)
    codes = tracks[old] * len(sample.spans) + tracks[new]
    closest = closest[np.unique(codes[closest], return_index=True)[1]]
    chosen = closest[best_matching(tracks[old[closest]], tracks[new[closest]], gain[closest])]
    spans, label = sample.spans.copy(), np.arange(len(sample.spans))
    for pair in chosen[np.argsort(frames[old[chosen]], kind="stable")]:
        earlier, later = tracks[old[pair]], tracks[new[pair]]
        spans[earlier, 1] = spans[later, 0] = frames[old[pair]]
        label[later] = label[earlier]
    kept = np.flatnonzero((spans[tracks, 0] <= frames) & (frames < spans[tracks, 1]))
    return TrackSet.of_states(sample.points[kept], frames[kept], label[tracks[kept]])
