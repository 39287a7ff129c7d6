"""The rhythm, or the steady state, over the values of parameters."""
