"""From a model description to its state graph."""
