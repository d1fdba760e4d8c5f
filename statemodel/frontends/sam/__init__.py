"""The declarations of a `.sam` file: components, events, parts and imports."""
