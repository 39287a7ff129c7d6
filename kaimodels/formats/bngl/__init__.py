"""BioNetGen's language."""
