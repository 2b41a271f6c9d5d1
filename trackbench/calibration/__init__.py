"""Model parameters from the data alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from trackbench.calibration.movies.values import Calibration, read_calibration

if TYPE_CHECKING:
    from trackbench.data import Movie
    from trackbench.models.model import Model

__all__ = ["Calibration", "calibrate_movie", "calibrate_movies", "check_movie", "read_calibration"]


def calibrate_movie(movie: Movie, fixed: Mapping[str, Any] | None = None) -> Model:
    """The model that explains `movie` best. `fixed` holds any fields of `Calibration`."""
    return calibrate_movies([movie], fixed)[0]


def calibrate_movies(
    movies: Sequence[Movie], fixed: Mapping[str, Any] | None = None
) -> list[Model]:
    """A model for each of `movies`, fitted to all of them at once.

    They share the camera and the spots' shape, light and steps. Each has its own background and
    bad pixels, and any modes of motion or shared motion that it shows.
    """
    given = Calibration.from_mapping(fixed or {})
    from trackbench.calibration.movies.calibrate import calibrate

    return calibrate(movies, given)


def check_movie(movie: Movie) -> None:
    """Refuse a movie that is too small or too large to calibrate, without reading its frames."""
    from trackbench.calibration.movies.calibrate import check_memory

    check_memory(movie)
