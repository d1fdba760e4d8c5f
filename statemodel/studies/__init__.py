"""One model at many points: sweeps, sensitivity, uncertainty and goal seeking."""
