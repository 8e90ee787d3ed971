"""Several populations in one posterior."""
