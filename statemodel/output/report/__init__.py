"""A model and all that is known of it, as one HTML file."""
