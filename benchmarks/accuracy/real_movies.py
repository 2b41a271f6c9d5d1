"""`rjmcmc` with no options on real movies, which have no truth. results/README.md names them."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import trackpy
from scipy import constants

from benchmarks.rows import Row, main
from trackbench.algorithms.rjmcmc.tracker import Rjmcmc
from trackbench.analysis.diffusion import estimate_diffusion
from trackbench.analysis.fit_check import check_fit
from trackbench.data import Movie, Observations, Tracks
from trackbench.errors import InputWarning
from trackbench.runs.execution.calibrating import calibrated
from trackbench.scenarios.file import File

MOVIES = Path(__file__).resolve().parents[3] / "shared" / "data" / "movies"
# bulk_water, from its source: pixels a micrometre and frames a second.
PIXELS_PER_UM, FRAME_RATE = 2.85, 24
# Its spheres' diameter. Its temperature is not given: water's viscosity in Pa s, by °C.
DIAMETER_M, VISCOSITY = 1e-6, {20: 1.002e-3, 25: 0.890e-3}


def tracked(name: str) -> tuple[Observations, Tracks]:
    observations = calibrated(File(path=str(MOVIES / name)).build(0)).observations
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return observations, Rjmcmc().track(observations, 0).tracks


def trackpy_diffusion(movie: Movie) -> float:
    """In px² a frame, with the settings of trackpy's walkthrough of this movie.

    Tracks must last 10 frames, not 25, since there are only 15. D is from the slope of the
    drift-corrected MSD over the first four lags.
    """
    trackpy.quiet()
    spots = trackpy.batch(
        list(movie.to_array().astype(np.uint8)), 11, minmass=20, invert=True, processes=1
    )
    tracks = trackpy.filter_stubs(trackpy.link(spots, 5, memory=3), 10).reset_index(drop=True)
    means = tracks.groupby("particle").transform("mean")
    tracks = tracks[(means["mass"] > 50) & (means["size"] < 2.6) & (means["ecc"] < 0.3)]
    steady = trackpy.subtract_drift(tracks.copy(), trackpy.compute_drift(tracks))
    msd: pd.Series = trackpy.emsd(steady.reset_index(drop=True), 1, 1, max_lagtime=4)
    return float(np.polyfit(msd.index.to_numpy(float), msd.to_numpy(float), 1)[0] / 4)


def stokes_einstein(celsius: int) -> float:
    """D of bulk_water's spheres, in µm²/s."""
    energy = constants.Boltzmann * (constants.zero_Celsius + celsius)
    return float(energy / (3 * np.pi * VISCOSITY[celsius] * DIAMETER_M) / constants.micro**2)


def measure() -> list[Row]:
    if not MOVIES.is_dir():
        raise SystemExit(f"{MOVIES} is absent, and holds the movies that this benchmark reads")
    rows = []
    for name in ("sparse_molecules.tif", "dense_molecules.tif"):
        observations, tracks = tracked(name)
        model, movie = observations.model, observations.movie
        check = check_fit(movie, model.imaging, tracks, model.calibration.noise_inflation)
        rows += [
            Row(f"{name}: spots a frame", len(tracks) / len(movie)),
            Row(f"{name}: share of clear spots without a track", check.missed),
            Row(f"{name}: share of track points without light", check.unsupported),
        ]
    observations, tracks = tracked("bulk_water")
    ours, theirs = estimate_diffusion(tracks), trackpy_diffusion(observations.movie)
    assert ours is not None
    physical = FRAME_RATE / PIXELS_PER_UM**2
    return [
        *rows,
        *(Row(f"bulk_water: D in theory at {c} °C, µm²/s", stokes_einstein(c)) for c in VISCOSITY),
        Row("bulk_water: D by trackpy, µm²/s", theirs * physical),
        Row("bulk_water: D by rjmcmc, µm²/s", ours.coefficient * physical),
        Row("bulk_water: low end of its 95% interval", ours.low * physical),
        Row("bulk_water: high end of its 95% interval", ours.high * physical),
        Row("bulk_water: rjmcmc's D / trackpy's", ours.coefficient / theirs, 0.85, 1.15),
    ]


if __name__ == "__main__":
    main(measure)
