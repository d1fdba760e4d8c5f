"""One small chain at many parameter values at once."""
