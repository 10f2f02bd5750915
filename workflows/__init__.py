"""Temporal workflows: thin shells around the pure parts."""
