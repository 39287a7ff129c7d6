"""Stored results: netCDF files, and the JSON in which they hold models and arguments."""
