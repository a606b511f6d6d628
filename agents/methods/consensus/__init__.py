"""Restarted Halpern splitting."""
