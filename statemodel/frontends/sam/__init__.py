"""The `.sam` language."""
