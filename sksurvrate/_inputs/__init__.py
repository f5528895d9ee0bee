"""Parsing and checking what the user gave."""
