"""Rao-Blackwellised Monte Carlo data association (Greß and Posch, 2012)."""
