"""Optimize together without sharing data."""
