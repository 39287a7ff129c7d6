"""Many runs of the `ode` kernel in one call, since threads would wait for each other in Python."""
