"""A pool's health in words, for the UI's pages and the CLI."""

from collections.abc import Iterable

from tripgate.circuits.wording import counted


def health_in_words(states: Iterable[str]) -> str:
    """Such as `2 of 3 executors healthy`."""
    healthy = [state == "healthy" for state in states]
    return f"{sum(healthy):,} of {counted(len(healthy), 'executor')} healthy"
