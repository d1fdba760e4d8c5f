"""Markov chains whose rates vary with the time."""
