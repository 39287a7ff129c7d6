"""Reading a model: what it says, whether it is sound, and how it differs from another."""
