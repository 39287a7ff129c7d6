"""Text to model and back, by format. None compiles or runs a model."""
