"""From `.sam` text to a model description."""
