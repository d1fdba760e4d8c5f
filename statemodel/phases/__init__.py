"""Life laws as exponential phases."""
