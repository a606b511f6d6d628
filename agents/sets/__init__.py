"""Closed convex sets, each with its projection."""
