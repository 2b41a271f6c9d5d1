"""Frames a second of the three filters on `ants`, in CPU time and without drawing the frames."""

from __future__ import annotations

import time
from dataclasses import replace

from benchmarks.rows import Row, main
from trackbench.algorithms.mrf_mcmc import IndependentPf, JointPf, MrfMcmc
from trackbench.data import Movie
from trackbench.scenarios.ants import Ants

N_FRAMES, SAMPLES = 600, 1000


def measure() -> list[Row]:
    drawn = Ants(n_frames=N_FRAMES).build(100).observations
    observations = replace(drawn, movie=Movie.from_array(drawn.movie.to_array()))
    warm_up, speed = Ants(n_frames=2).build(100).observations, {}
    for name, kind in {
        "mrf_mcmc": MrfMcmc,
        "independent_pf": IndependentPf,
        "joint_pf": JointPf,
    }.items():
        kind(samples=SAMPLES).track(warm_up, 100)
        start = time.process_time()
        kind(samples=SAMPLES).track(observations, 100)
        speed[name] = N_FRAMES / (time.process_time() - start)
    return [
        *(
            Row(
                f"ants, 1,000 samples, {name}: frames a second",
                value,
                300 if name == "mrf_mcmc" else None,
            )
            for name, value in speed.items()
        ),
        Row(
            "ants, 1,000 samples: joint_pf over mrf_mcmc time",
            speed["mrf_mcmc"] / speed["joint_pf"],
        ),
    ]


if __name__ == "__main__":
    main(measure)
