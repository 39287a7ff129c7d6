"""How period and amplitude depend on each parameter, rule and mechanism."""
