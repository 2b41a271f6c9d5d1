"""Hydra configs, installed as `trackbench.conf`."""
