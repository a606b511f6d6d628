"""Messages, links, keys and masked sums. Knows no optimization."""
