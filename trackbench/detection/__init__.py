"""From a movie to points."""

from trackbench.detection.detector import Detector

__all__ = ["Detector"]
