"""What happens to one call, as frozen values and pure functions. Start with `decision.py`."""
