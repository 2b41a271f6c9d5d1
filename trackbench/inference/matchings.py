"""Belief propagation over one-to-one matchings (Williams and Lau, 2014).

A pair joins a tail, such as a target, to a head, such as a detection, with some odds w against
leaving both alone. A matching weighs the product of its pairs' odds. The messages of a pair are

    to_head = w / (1 + Σ w' · to_tail')    over the other pairs of its tail
    to_tail = 1 / (1 + Σ to_head')         over the other pairs of its head

They always converge, and are exact where the pairs form no loop.
"""

import math

import numpy as np

from trackbench.support.arrays import Array
from trackbench.support.compiled import inner, kernel

PAIR = np.dtype(
    [
        ("tail", np.int64),
        ("head", np.int64),
        ("odds", float),
        ("to_head", float),
        ("to_tail", float),
    ]
)

# Enough for all but crowds, in which the approximation errs by more than further sweeps mend.
MOST_SWEEPS = 20
# The messages have settled once none changes by this share in a sweep.
_SETTLED = 0.02


def pairs_of(tail: Array, head: Array, odds: Array | float = 0.0) -> Array:
    """An array of `PAIR` that join these tails and heads, before any message has passed."""
    pairs = np.zeros(len(tail), PAIR)
    pairs["tail"] = tail
    pairs["head"] = head
    pairs["odds"] = odds
    pairs["to_tail"] = 1.0
    return pairs


def pair_probabilities(pairs: Array, sweeps: int = MOST_SWEEPS) -> Array:
    """The probability that each of the `pairs` is in the matching, after at most `sweeps`.

    The pairs keep their messages, so that a call with slightly changed odds needs few sweeps.
    """
    tail_totals = np.zeros(pairs["tail"].max(initial=0) + 1)
    head_totals = np.zeros(pairs["head"].max(initial=0) + 1)
    propagate(pairs, tail_totals, head_totals, sweeps)
    return np.asarray(pairs["odds"] * pairs["to_tail"] / (1 + tail_totals[pairs["tail"]]))


@kernel
def propagate(pairs: Array, tail_totals: Array, head_totals: Array, sweeps: int) -> None:
    """Pass the messages of `pairs`, and write each tail's and each head's odds of being matched."""
    _sum_by_tail(pairs, tail_totals)
    for _ in range(sweeps):
        for head in range(len(head_totals)):
            head_totals[head] = 0.0
        for pair in pairs:
            others = tail_totals[pair.tail] - pair.odds * pair.to_tail
            pair.to_head = pair.odds / (1 + max(others, 0.0))
            head_totals[pair.head] += pair.to_head
        is_settled = True
        for pair in pairs:
            message = 1 / (1 + max(head_totals[pair.head] - pair.to_head, 0.0))
            is_settled &= abs(message - pair.to_tail) < _SETTLED * message
            pair.to_tail = message
        _sum_by_tail(pairs, tail_totals)
        if is_settled:
            break


@inner
def _sum_by_tail(pairs: Array, totals: Array) -> None:
    for tail in range(len(totals)):
        totals[tail] = 0.0
    for pair in pairs:
        totals[pair.tail] += pair.odds * pair.to_tail


@kernel
def log_total_odds(pairs: Array, tail_totals: Array, head_totals: Array) -> float:
    """After `propagate`, Bethe's approximation to the log of the sum over all matchings."""
    result = 0.0
    for total in tail_totals:
        if total:
            result += math.log(1 + total)
    for total in head_totals:
        result += math.log(1 + total)
    for pair in pairs:
        result -= math.log(1 + pair.to_head * pair.to_tail)
    return result
