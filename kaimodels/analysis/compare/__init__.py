"""Period robustness against phase response."""
