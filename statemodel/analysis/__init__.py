"""Everything that is asked of one model: its graphs, the choice of engine, and the findings of `check`."""
