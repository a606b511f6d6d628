"""Parties on separate hosts: keys, the ring file and Compose."""
