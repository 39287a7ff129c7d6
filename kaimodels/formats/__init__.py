"""Text to model and back, one sub-package for each format. None compiles or runs a model."""
