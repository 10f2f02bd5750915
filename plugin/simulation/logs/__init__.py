"""Reads a log of calls."""
