"""The stiff deterministic engine."""
