"""Explicit steps for a small network, with a run in each lane of the processor's vectors."""
