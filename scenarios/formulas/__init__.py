"""Studies: one public formula, checked and then evaluated on each site's table."""
