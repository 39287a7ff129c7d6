"""Files of parameter values."""
