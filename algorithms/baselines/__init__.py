"""Simple and classic trackers to measure the others against."""
