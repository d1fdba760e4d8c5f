"""The description of a model, independent of any file format."""
