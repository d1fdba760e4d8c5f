"""PRISM models and properties."""
