"""The ways to answer a measure's queries, and what those ways share."""
