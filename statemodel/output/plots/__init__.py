"""Curves, sweeps, studies and fits as matplotlib figures."""
