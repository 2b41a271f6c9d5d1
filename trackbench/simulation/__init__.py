"""Drawing scenes from a model."""
