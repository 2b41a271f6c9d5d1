"""Speed and memory figures. Run them with nothing else running."""
