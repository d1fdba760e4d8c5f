"""Continuous-time Markov chains: steady state, transient solution and first passage."""
