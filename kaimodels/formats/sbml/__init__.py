"""SBML, which is only written."""
