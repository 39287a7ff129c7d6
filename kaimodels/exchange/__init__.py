"""Files for and from other tools: exported models, and parameter files."""
