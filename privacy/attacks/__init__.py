"""Reconstructions of secrets from a view, and the points that cheating agents choose."""
