"""Reading and writing the files that people have. docs/own-data.md lists the formats."""

from trackbench.io.movies import is_movie, read_movie

__all__ = ["is_movie", "read_movie"]
