"""Compiling any model without compartments or energies to a site-graph program."""
