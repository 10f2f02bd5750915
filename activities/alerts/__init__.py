"""Hands events to a callback or a webhook."""
