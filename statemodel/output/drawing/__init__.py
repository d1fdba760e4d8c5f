"""Pictures of state graphs and block diagrams."""

# The command line needs this at its start, before the rest of the package is loaded.
LABELS = ("rate", "value", "event", "none")
