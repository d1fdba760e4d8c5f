"""CSV and XLSX as users save them."""
