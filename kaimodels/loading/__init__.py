"""The public `Model`, and getting one from a name, a file or PySB."""
