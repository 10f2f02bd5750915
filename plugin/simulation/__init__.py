"""Replays calls through the real state machine, to compare policies before one is deployed."""
