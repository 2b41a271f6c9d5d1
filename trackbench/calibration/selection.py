"""The one rule for choosing between models: the log likelihood less a charge for parameters.

It is the Bayesian information criterion with an effective sample size. No model of real data is
exact, and the points of a track repeat each other, so that with enough data any richer model would
win by a trifle. Of n observations only n N / (n + N) therefore count, which is never more than N.
"""

import math

# N: however much data there is, it carries the evidence of at most this many observations.
MOST_EFFECTIVE_OBSERVATIONS = 1000


def charge(n_observations: float) -> float:
    """The log likelihood that one more parameter has to gain on `n_observations`."""
    redundancy = 1 + n_observations / MOST_EFFECTIVE_OBSERVATIONS
    # With a handful of observations the charge is Akaike's, which is 1.
    return redundancy * max(math.log1p(n_observations / redundancy) / 2, 1.0)


def independent_charge(n_observations: float) -> float:
    """`charge` where all observations count, as the noise of separate pixels does."""
    return max(math.log1p(n_observations) / 2, 1.0)


def penalised(log_likelihood: float, n_parameters: float, n_observations: float) -> float:
    """The score by which models of the same `n_observations` are compared. The highest wins."""
    return log_likelihood - n_parameters * charge(n_observations)
