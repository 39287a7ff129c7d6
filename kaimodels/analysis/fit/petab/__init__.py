"""Fitting a PEtab problem."""
