"""BioNetGen as a way to a network, for models that the built-in search cannot expand."""
