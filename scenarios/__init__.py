"""The built-in scenes, installed as `trackbench.scenarios`."""
