"""The formulas of a model on site graphs: all that is compiled for it."""
