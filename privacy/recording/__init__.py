"""Real rings on loopback whose parties keep tapes, and may conspire."""
