"""Tables of transitions, and parts lists."""
