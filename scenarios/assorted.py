"""A different kind of ordinary movie or table for every seed."""

from dataclasses import dataclass
from typing import ClassVar

from trackbench.data import Movie, Observations, Scene, Scoring
from trackbench.protocols import Content
from trackbench.settings import Settings, setting


@dataclass(frozen=True)
class Assorted(Settings):
    """Each seed draws an ordinary movie or table with all its traits at random, and no model."""

    content: ClassVar[Content | None] = "spots"

    points: bool = setting(False, "Draw a table of detections in place of a movie")
    size: int = setting(96, "Side of a movie's frames in pixels", at_least=48, at_most=1024)
    n_frames: int = setting(24, "Length of a movie; tables draw theirs", at_least=2, at_most=1000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.points:
            object.__setattr__(self, "content", "points")

    def build(self, seed: int) -> Scene:
        if self.points:
            from .assorted_tables import draw_table

            table = draw_table(seed)
            seen = Observations.to_calibrate(table.n_frames, detections=table.detections)
            return Scene(seen, table.truth, table.origin, table.scoring)
        from trackbench.simulation.assorted import draw_movie

        frames, truth, traits = draw_movie(seed, self.size, self.n_frames)
        seen = Observations.to_calibrate(self.n_frames, movie=Movie.from_array(frames))
        # A point anywhere in a large spot's bright core has found it.
        return Scene(seen, truth, scoring=Scoring(gate=max(Scoring.gate, traits.fwhm / 2)))
