"""`tripgate demo rounds`."""

from tripgate.cli.common import run
from tripgate.cli.options import AsJson


def command(as_json: AsJson = False) -> None:
    """Watch verification rounds find executors whose wrong answers look fine, and traffic leave them."""
    from tripgate.demo.rounds.story import show_rounds

    run(show_rounds(as_json))
