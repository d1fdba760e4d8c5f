"""From matrices to vectors, with error estimates. Nothing here knows of the language."""
