"""Phase-type approximation of life laws, refined until its error is known."""
