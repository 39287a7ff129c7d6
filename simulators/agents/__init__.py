"""The exact, network-free engine."""
