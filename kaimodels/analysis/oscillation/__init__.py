"""Whether something oscillates, and how: from the whole state of ODEs, or from samples."""
