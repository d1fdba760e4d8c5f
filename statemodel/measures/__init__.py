"""From a model's measures to solver calls, which the measures share."""
