"""Models of how targets appear, move and are seen, shared by simulators and trackers."""
