"""From a state graph to closed forms."""
