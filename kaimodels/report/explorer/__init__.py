"""A model's graphs as one page to explore in a browser."""
