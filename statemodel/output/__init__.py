"""Results as text, tables, pictures and reports."""
