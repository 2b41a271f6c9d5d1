import numpy as np
import pytest

from trackbench.models.turning import ConstantTurn


def test_a_steady_turn_is_a_circle():
    motion, rng = ConstantTurn(0.0, 0.0), np.random.default_rng(0)
    states = np.array([[0.0, 0.0, 2.0, 0.0, np.pi / 10]])
    for _ in range(10):
        states = motion.sample(states, rng)
    assert states[0] == pytest.approx([0, 40 / np.pi, -2, 0, np.pi / 10])


def test_without_a_turn_it_is_its_linear_model():
    motion, start = ConstantTurn(2.0, 0.1), np.array([1.0, 2.0, 3.0, -1.0, 0.0])
    states = motion.sample(np.tile(start, (40_000, 1)), np.random.default_rng(0))
    transition, noise = motion.linearised().matrices()
    assert states[:, :4].mean(axis=0) == pytest.approx(transition @ start[:4], abs=0.04)
    assert np.cov(states[:, :4].T) == pytest.approx(noise, abs=0.12)
