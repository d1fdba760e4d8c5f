"""Fixed times that keep step with the clock, solved as the calendar that they are."""
