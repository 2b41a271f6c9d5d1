"""Adapters for outside trackers, which need the `peers` extra."""
