"""Markov chain Monte Carlo data association (Oh, Russell and Sastry, 2004)."""
