"""`tripgate setup`."""

import typer

from tripgate.circuits.sync.protocol import SEARCH_ATTRIBUTES
from tripgate.cli.common import run
from tripgate.cli.options import connected
from tripgate.terminal import say


def register(app: typer.Typer) -> None:
    app.command()(setup)


def setup() -> None:
    """Register the search attributes that filter circuits in the Temporal UI."""
    from tripgate.operator.attributes import register_search_attributes

    async def main() -> None:
        client = await connected()
        added = await register_search_attributes(client)
        done = "Registered" if added else "Already registered"
        say(f"{done} in the namespace {client.namespace!r}: {', '.join(added or SEARCH_ATTRIBUTES)}")

    run(main())
