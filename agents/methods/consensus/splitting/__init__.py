"""Peaceman–Rachford splitting with a restarted Halpern anchor."""
