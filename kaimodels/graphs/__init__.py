"""Views of a model as networkx graphs, and their pictures."""
