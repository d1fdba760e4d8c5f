"""From observed failure and repair times to the laws of the language."""

# The command line needs these at its start, before the rest of the package is loaded.
LOGS = ("intervals", "cumulative")
MOST_UNITS = 10**12
