"""Tracks for the tests of the metrics."""

import numpy as np

from trackbench.data import Tracks


def tracks_of(*rows, **more):
    """Rows of (frame, id, x, y)."""
    table = np.array(rows, float).reshape(-1, 4)
    return Tracks(frame=table[:, 0], track_id=table[:, 1], position=table[:, 2:], **more)


def random_truth(rng, n_tracks=8, n_frames=15, field=15.0, n_axes=2, boxes=False):
    """Crowded random walks that start late, end early and have gaps."""
    frame, track_id = np.divmod(np.arange(n_frames * n_tracks), n_tracks)
    steps = rng.normal(0, 0.7, (n_frames, n_tracks, n_axes))
    position = (rng.uniform(0, field, (n_tracks, n_axes)) + steps.cumsum(0)).reshape(-1, n_axes)
    sizes = {size: rng.uniform(4, 7, len(frame)) for size in ("width", "height") if boxes}
    first, last = np.sort(rng.integers(-4, n_frames + 4, (2, n_tracks)), axis=0)
    alive = (frame >= first[track_id]) & (frame <= last[track_id]) & (rng.random(len(frame)) < 0.9)
    return Tracks(frame=frame, track_id=track_id, position=position, columns=sizes).take(alive)


def random_case(seed, noise=0.6, **scene):
    """A truth, and an estimate with noise, misses, false tracks and exchanged identities."""
    rng = np.random.default_rng(seed)
    truth = random_truth(rng, **scene)
    kept = truth.take(rng.random(len(truth)) < 0.85)
    false = random_truth(rng, **scene | {"n_tracks": 3})
    renamed = rng.permutation(kept.track_id.max(initial=0) + 3)[kept.track_id]
    ids = np.where(kept.frame < np.median(truth.frame), kept.track_id, renamed)
    position = np.vstack([kept.position, false.position])
    return truth, Tracks(
        frame=np.append(kept.frame, false.frame),
        track_id=np.append(ids, false.track_id + 1000),
        position=position + rng.normal(0, noise, position.shape),
        columns={k: np.append(kept.columns[k], false.columns[k]) for k in kept.columns},
    )


def by_frame(truth, tracks):
    for frame in np.union1d(truth.frame, tracks.frame):
        yield truth.take(truth.frame == frame), tracks.take(tracks.frame == frame)
