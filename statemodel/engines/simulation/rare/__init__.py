"""Rare events by splitting: runs that near a rare set are copied, and each copy counts for less."""
