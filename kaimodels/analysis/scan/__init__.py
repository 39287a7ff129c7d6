"""The rhythm over a parameter's values."""
