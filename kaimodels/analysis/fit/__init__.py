"""Models held against measurements: the search, the intervals and the ranking."""
