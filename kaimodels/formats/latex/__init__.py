"""LaTeX, which is only written."""
