"""BioNetGen: its language, and its program for models that are beyond core-and-ligand."""
