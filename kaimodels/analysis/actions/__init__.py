"""`run_actions`: the experiment that the actions of a BNGL file set up."""
