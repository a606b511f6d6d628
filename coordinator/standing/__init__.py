"""A standing ring: agents that stay up, and the studies that the operator submits to them."""
