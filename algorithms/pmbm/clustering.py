"""Which factors of the mixture a frame's detections join into clusters.

In a crowd, gates overlap from one end of the scene to the other. Most of those overlaps are very
unlikely once rivals are allowed for, so links are ranked by their marginal probabilities.
"""

import numpy as np

from trackbench.inference.association.histories import Scan, join_clusters
from trackbench.inference.matchings import pair_probabilities, pairs_of
from trackbench.support.arrays import Array

from .bernoulli import LocalWeights
from .mixture import Factors


def clusters(
    scan: Scan, factors: Factors, local: LocalWeights, least: float, largest: int
) -> Array:
    """A label for each factor, and then for each new detection.

    Links of at least the `least` probability join clusters, the likeliest first, as long as a
    cluster has no more than the `largest` number of tracks.
    """
    options, n_factors = scan.options, len(factors.log_weight)
    _, index, link = np.unique(options.edge, return_index=True, return_inverse=True)
    odds = np.bincount(link, local.probability[options.parent] * np.exp(local.log_odds))
    rows = local.row[options.parent[index]]
    points = options.point[index] - scan.first - scan.first_new
    probability = pair_probabilities(pairs_of(rows, points, odds))
    order = np.argsort(-probability, kind="stable")[: np.count_nonzero(probability >= least)]
    n_nodes = n_factors + len(scan.track) - scan.first_new
    n_tracks = np.bincount(factors.label[local.row], local.probability, n_nodes)
    size = np.minimum(np.rint(n_tracks), largest).astype(np.int64)
    return join_clusters(factors.label[rows[order]], n_factors + points[order], size, largest)
