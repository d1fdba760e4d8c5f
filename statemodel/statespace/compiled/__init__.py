"""The same search in machine code, for large graphs."""
