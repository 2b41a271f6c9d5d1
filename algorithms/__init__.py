"""The built-in trackers, installed as `trackbench.algorithms`."""
