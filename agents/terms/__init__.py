"""Functions, sets and mappings: what an agent can state."""
