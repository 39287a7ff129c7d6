"""How text tables and pictures look, whatever they show."""
