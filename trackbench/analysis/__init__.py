"""What tracks say about a movie that has no truth: how well they fit it, and how things move."""
