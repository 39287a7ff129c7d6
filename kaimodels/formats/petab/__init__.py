"""PEtab 2, the exchange format for estimation problems."""
