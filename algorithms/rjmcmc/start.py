"""A first state from the detector, for spots that differ in shape and for large, bright movies.

From an empty start, a wide spot is first covered by narrow ones, and a crowd by too many. The
detector weighs one spot against two in each frame, and so leaves few such traps. Where single
frames show the spots plainly, it also saves most of the burn-in.

Chains that start alike agree whether or not they have converged. So only the first starts from the
nearest links. Each other starts from a random matching of the same spots, which differs from it
wherever a spot has more than one likely partner.
"""

import numpy as np

from trackbench.data import Movie
from trackbench.detection.spots import detect_spots
from trackbench.inference.assignment import best_matching, components
from trackbench.inference.neighbours import pairs_across
from trackbench.inference.spot_records import shape_marks
from trackbench.models.model import Model
from trackbench.models.scales import typical_count
from trackbench.models.sensor import EVIDENCE
from trackbench.models.spots import SpotImaging

from .prepared_movie import PreparedMovie
from .sampler import REACH_SDS
from .track_set import TrackSet

# Below this log likelihood ratio of a spot, false detections would be worse traps than none.
PLAIN_LOG_RATIO = 30.0
# With fewer spots over all frames, a tempered burn-in from an empty start is cheap.
MANY_STATES = 5000
# Above this ratio that burn-in leaves spots split in two, which no later move undoes.
DAZZLING_LOG_RATIO = 300.0
# A start leaves out the tracks that noise explains better: the sampler would learn a birth rate
# from them before it had removed them, and then keep them. A link adds this much log likelihood.
LINK_EVIDENCE = 2.0


def starts_from_detections(prepared: PreparedMovie, model: Model) -> bool:
    n_frames = prepared.shape[0]
    is_large = n_frames * typical_count(model, n_frames) > MANY_STATES
    log_ratio = prepared.spot_log_ratio * prepared.fading[-1] ** 2
    least_log_ratio = PLAIN_LOG_RATIO if is_large else DAZZLING_LOG_RATIO
    return bool(prepared.imaging.shapes.marks or log_ratio > least_log_ratio)


def detected_starts(
    movie: Movie,
    model: Model,
    imaging: SpotImaging,
    step_sd: float,
    rngs: list[np.random.Generator],
) -> list[TrackSet]:
    """The detections as tracks, linked in another way for each chain.

    Args:
        movie: The frames to detect in.
        model: The region, the rates and any shared motion.
        imaging: What the spots look like.
        step_sd: The standard deviation of a step along one axis, in pixels.
        rngs: A random generator for each chain. The first chain draws nothing from its own.

    Returns:
        A start for each chain, in the coordinates of `model`.
    """
    found = detect_spots(movie, model, imaging, None)[0]
    light = found.columns["brightness"] / imaging.fading(found.frame)
    shapes = [shape_marks(found.columns, imaging)] if imaging.shapes.marks else []
    spots = np.column_stack([found.position, light, *shapes])
    allowed = model.region.contains(found.position) & (light > max(imaging.brightness.floor, 0))
    found = found.take(allowed)
    ahead = found.position
    if model.shared:
        ahead = model.shared.carry(found.frame, ahead, found.frame + 1)
    earlier, later, distance = pairs_across(
        (found.frame + 1, ahead), (found.frame, found.position), REACH_SDS * step_sd
    )
    # The log likelihood of each step, over that of the longest step that is linked.
    gain = (REACH_SDS**2 - (distance / step_sd) ** 2) / 2
    # Standard Gumbel noise makes the best of some rivals a draw by their likelihoods.
    gains = [gain, *(gain + rng.gumbel(size=len(gain)) for rng in rngs[1:])]
    starts = []
    for own in gains:
        chosen = best_matching(earlier, later, own)
        labels = components(len(found), earlier[chosen], later[chosen])
        support = np.bincount(labels, found.columns[EVIDENCE] + LINK_EVIDENCE) - LINK_EVIDENCE
        kept = support[labels] > 0
        labels = np.unique(labels[kept], return_inverse=True)[1]
        starts.append(TrackSet.of_spots(spots[allowed][kept], found.frame[kept], labels))
    return starts
