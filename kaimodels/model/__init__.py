"""The immutable description of a model, and its way from and back to PySB."""
