"""The exact stochastic engine on a reaction network."""
