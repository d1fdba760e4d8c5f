"""Markov chains that also jump at the instants of a calendar."""
