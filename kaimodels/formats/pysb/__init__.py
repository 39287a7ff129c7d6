"""PySB: rule files and `pysb.Model` objects."""
