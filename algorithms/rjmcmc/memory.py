"""How many frames fit in a memory budget.

The count depends on the settings and the scene alone, and not on the machine, as the tracks do.
"""

import math

from trackbench.data import Movie
from trackbench.inference.windows.plan import SHORTEST_WINDOW
from trackbench.models.model import Model
from trackbench.models.scales import typical_count
from trackbench.models.spots import SpotImaging
from trackbench.support.memory import MB, refuse_beyond_memory
from trackbench.support.progress import notice

from .margin import margin_for
from .schedule import MOST_SAMPLES

# A pixel has its excess, its variance and its share of the map of births, and in each chain the
# spots' light. Each chain's search for births adds to that, before any sample is kept.
SHARED_PIXEL_BYTES, CHAIN_PIXEL_BYTES, SEARCH_PIXEL_BYTES = 13, 4, 4
# A spot has its place in a chain's pool, its sums, and a link in each kept sample.
CHAIN_SPOT_BYTES, SUMMED_SPOT_BYTES, SAMPLED_SPOT_BYTES = 600, 1000, 40


def frame_bytes(
    movie: Movie, model: Model, imaging: SpotImaging, n_chains: int, n_samples: int | None
) -> float:
    """What one frame, or one volume, adds to the sampler's peak memory."""
    margin = margin_for(imaging, len(movie.shape))
    pixels = math.prod(size + 2 * margin for size in movie.shape)
    spots = typical_count(model, len(movie))
    per_chain = pixels * CHAIN_PIXEL_BYTES + spots * CHAIN_SPOT_BYTES
    sampled = SUMMED_SPOT_BYTES + (n_samples or MOST_SAMPLES) * SAMPLED_SPOT_BYTES
    per_chain += max(pixels * SEARCH_PIXEL_BYTES, spots * sampled)
    return pixels * SHARED_PIXEL_BYTES + n_chains * per_chain


def check_pixels(movie: Movie, n_chains: int) -> None:
    """Refuse frames whose pixels alone do not fit in memory, which needs no model to tell."""
    pixel_bytes = SHARED_PIXEL_BYTES + n_chains * (CHAIN_PIXEL_BYTES + SEARCH_PIXEL_BYTES)
    _least_bytes(len(movie), pixel_bytes * math.prod(movie.shape))


def _least_bytes(n_frames: int, bytes_a_frame: float) -> tuple[float, str]:
    """What the shortest window takes, and its description. It must fit the machine."""
    fewest = min(SHORTEST_WINDOW, n_frames)
    work = f"rjmcmc on {fewest} frames at once"
    fix = "crop the movie, or choose algo=mcmcda, which holds one frame at a time"
    refuse_beyond_memory(fewest * bytes_a_frame, work, fix)
    return fewest * bytes_a_frame, work


def frames_within(budget_mb: float, n_frames: int, bytes_a_frame: float) -> int:
    """The frames to track at once. The shortest window may pass the budget, but not the machine."""
    least, work = _least_bytes(n_frames, bytes_a_frame)
    if least > budget_mb * MB:
        notice(f"{work} takes {least / MB:,.0f} MB, more than algo.memory_mb={budget_mb:g}.")
    return int(min(budget_mb * MB / bytes_a_frame, n_frames))
