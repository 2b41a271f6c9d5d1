"""One set of tracks from those of overlapping windows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trackbench.data import Tracks
from trackbench.inference.assignment import best_matching
from trackbench.inference.neighbours import pairs_across
from trackbench.support.arrays import Array

from .plan import FrameWindow

# Agreement counts for this share with each further frame from the seam. Two spots that coincide at
# the seam are then told apart, but a dispute some frames away does not break a track.
_DECAY = 0.5
# The column that describes the link into a row, and is NaN in a track's first.
_LINK = "link_probability"


def join_tracks(parts: Sequence[Tracks], windows: Sequence[FrameWindow], gate: float) -> Tracks:
    """Each window's kept points, with tracks continued across the seams and numbered by birth.

    `parts` have the frames of the whole scene. Points within `gate` may be the same target.
    """
    pieces: list[Tracks] = []
    earlier, n_ids = None, 0
    for part, (_, kept) in zip(parts, windows, strict=True):
        ids, own = np.unique(part.track_id, return_inverse=True)
        part, n_ids = replace(part, track_id=n_ids + own), n_ids + len(ids)
        if earlier is not None and part.labelled:
            part = _continued(earlier, part, kept.start, gate)
        pieces.append(part.take((part.frame >= kept.start) & (part.frame < kept.stop)))
        earlier = part.take(part.frame >= kept.start)
    # A tracker that finds nothing may leave its columns out.
    pieces = [piece for piece in pieces if len(piece)] or pieces[:1]
    joined = replace(
        pieces[0],
        frame=np.concatenate([piece.frame for piece in pieces]),
        track_id=np.concatenate([piece.track_id for piece in pieces]),
        position=np.concatenate([piece.position for piece in pieces]),
        columns={
            name: np.concatenate([piece.columns[name] for piece in pieces])
            for name in pieces[0].columns
        },
    )
    return numbered_by_birth(joined)


def numbered_by_birth(tracks: Tracks) -> Tracks:
    """With ids from 0 in the order of the tracks' first frames, and rows by frame and id."""
    tracks = tracks.take(np.argsort(tracks.frame, kind="stable"))
    _, first_rows, index = np.unique(tracks.track_id, return_index=True, return_inverse=True)
    renumbered = replace(tracks, track_id=np.argsort(np.argsort(first_rows))[index])
    return renumbered.take(np.lexsort((renumbered.track_id, renumbered.frame)))


def _continued(earlier: Tracks, later: Tracks, seam: int, gate: float) -> Tracks:
    """`later`, whose tracks take the ids of the `earlier` ones that they continue from `seam`."""
    if not len(earlier) or not len(later):
        return later
    one, other, closeness = _coinciding(earlier, later, gate)
    pairs, pair = np.unique(
        np.column_stack([earlier.track_id[one], later.track_id[other]]), axis=0, return_inverse=True
    )
    (before, beyond), after = _crossings(earlier, seam), _crossings(later, seam)[1]
    # A link needs a window that has made it: one whose track also holds the other's end.
    is_shown = np.isin(one, before) | np.isin(other, after)
    is_shown &= np.isin(earlier.track_id[one], earlier.track_id[before])
    is_shown &= np.isin(later.track_id[other], later.track_id[after])
    weights = closeness * _DECAY ** np.abs(earlier.frame[one] + 0.5 - seam)
    gain = np.bincount(pair, weights) * (np.bincount(pair, is_shown) > 0)
    old, new = pairs[best_matching(pairs[:, 0], pairs[:, 1], gain)].T

    first_id = later.track_id.min()
    ids = np.arange(first_id, later.track_id.max() + 1)
    ids[new - first_id] = old
    later = replace(later, track_id=ids[later.track_id - first_id])
    if _LINK not in later.columns:
        return later
    links = later.columns[_LINK].copy()
    stated = dict(zip(earlier.track_id[beyond], earlier.columns[_LINK][beyond], strict=True))
    for row in after:
        if later.track_id[row] >= first_id:
            links[row] = np.nan
        elif np.isnan(links[row]):
            links[row] = stated.get(later.track_id[row], np.nan)
    return replace(later, columns={**later.columns, _LINK: links})


def _coinciding(earlier: Tracks, later: Tracks, gate: float) -> tuple[Array, Array, Array]:
    """The pairs of rows that are in one frame and within `gate`, and their closeness, up to 1."""
    shared = [
        np.flatnonzero(earlier.frame >= later.frame.min()),
        np.flatnonzero(later.frame <= earlier.frame.max()),
    ]
    one, other = (
        (tracks.frame[rows], tracks.position[rows])
        for tracks, rows in zip((earlier, later), shared, strict=True)
    )
    first, second, distance = pairs_across(one, other, gate)
    return shared[0][first], shared[1][second], 1 - (distance / gate) ** 2


def _crossings(tracks: Tracks, seam: int) -> tuple[Array, Array]:
    """Each track's last row before `seam`, and its first row from there on, where it has them."""
    by_distance = np.argsort(np.abs(tracks.frame + 0.5 - seam), kind="stable")
    is_before = tracks.frame[by_distance] < seam
    before, after = (
        rows[np.unique(tracks.track_id[rows], return_index=True)[1]]
        for rows in (by_distance[is_before], by_distance[~is_before])
    )
    return before, after
