"""Many runs in one call, since threads would wait for each other in Python."""
