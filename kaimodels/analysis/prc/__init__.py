"""Phase response curves."""
