"""Accuracy figures, on seeds from 100."""
