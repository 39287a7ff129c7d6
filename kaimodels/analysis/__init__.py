"""Measurements. They read only what a model declares, and know no model by name."""
