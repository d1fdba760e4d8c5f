"""Pictures of state graphs and block diagrams."""
