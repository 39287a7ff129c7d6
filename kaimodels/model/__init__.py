"""What a model says, as plain and immutable data."""
