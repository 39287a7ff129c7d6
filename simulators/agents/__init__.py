"""The counter kernel of `agents`: exact and network-free, for trees round one core."""
