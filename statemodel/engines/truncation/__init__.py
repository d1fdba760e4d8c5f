"""Markov chains that are too large to build: their likeliest states, and an account of the rest."""
