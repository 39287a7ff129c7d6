"""From rules to the agent program, and from that to the reaction network."""
