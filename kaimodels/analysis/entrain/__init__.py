"""Locking to day and night."""
