"""From matrices to vectors with errors; interval arithmetic; quadrature. Nothing here knows of models."""
