"""The global factors of a network's rates: all that `ssa` compiles for each model."""
