"""The global factors of a network's rates: all that `ode` and `ssa` compile per model."""
