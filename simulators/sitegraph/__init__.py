"""The exact, network-free kernel for complexes of any shape."""
