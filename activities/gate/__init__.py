"""The way of one gated call."""
