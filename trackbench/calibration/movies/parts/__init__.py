"""The parts of a model of spots. Each has one estimator, which pools any number of movies."""
