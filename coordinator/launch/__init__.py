"""Rings on one machine."""
