"""Where targets can be."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from trackbench.support.arrays import Array

# It takes this many slices to see where along z the light of a spot peaks.
FEWEST_SLICES = 3


@dataclass(frozen=True)
class Region:
    """The box in which targets live. One that leaves it ends."""

    low: tuple[float, ...]
    high: tuple[float, ...]

    @classmethod
    def of_image(cls, shape: tuple[int, ...]) -> Region:
        """The pixels of a frame of `shape` (rows, columns)."""
        return cls((-0.5,) * len(shape), tuple(size - 0.5 for size in reversed(shape)))

    @property
    def n_axes(self) -> int:
        return len(self.low)

    @property
    def volume(self) -> float:
        return float(np.prod(np.subtract(self.high, self.low)))

    def grown(self, margin: float) -> Region:
        """With `margin` more on every side."""
        return Region(tuple(x - margin for x in self.low), tuple(x + margin for x in self.high))

    def contains(self, positions: Array) -> Array:
        return np.asarray(np.all((positions >= self.low) & (positions < self.high), axis=-1))

    def shows(self, positions: Array) -> Array:
        """Which of `positions` are in view, if this is the region of a movie.

        A stack of two slices shows a spot beyond them much as one between them, and so has no
        inside along z.
        """
        n_axes = 2 if self.high[-1] - self.low[-1] < FEWEST_SLICES else self.n_axes
        return Region(self.low[:n_axes], self.high[:n_axes]).contains(positions[..., :n_axes])

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return rng.uniform(self.low, self.high, (count, self.n_axes))
