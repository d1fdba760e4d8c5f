"""Markov regenerative processes: models in which all the timers that run at one moment began together."""
