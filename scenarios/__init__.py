"""Scenario files, data readers and built-in examples."""
