"""The cycles of single agents."""
