"""Measured figures: accuracy against its targets, and speed against peers."""
