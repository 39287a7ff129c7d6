"""Compiling a model whose complexes are trees round a core to a program on counters."""
