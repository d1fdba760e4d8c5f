"""Formulas as text, LaTeX, MathML and Python."""
