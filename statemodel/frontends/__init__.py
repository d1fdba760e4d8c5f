"""From what users write to a model description."""
