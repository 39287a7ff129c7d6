"""Fitting models to plain tables."""
