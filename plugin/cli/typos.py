"""Any names make a circuit, so steering a mistyped one would look like success."""

import difflib
import sys

import typer

from tripgate.circuits.keys import CircuitKey
from tripgate.cli.common import run
from tripgate.cli.options import connected
from tripgate.terminal import fail, plain


def is_interactive() -> bool:
    return all(stream and stream.isatty() for stream in (sys.stdin, sys.stdout, sys.stderr))


def confirm_if_unknown(key: CircuitKey) -> None:
    """It asks and does not refuse, because a circuit that has had no call has no record either."""
    if doubt := run(doubt_about(key)):
        typer.echo(plain(doubt).plain, err=True)
        if not typer.confirm("Steer it anyway?", err=True):
            fail("Nothing was changed.")


async def doubt_about(key: CircuitKey) -> str:
    from tripgate.operator import Circuits, Pools

    client = await connected()
    if (await Circuits(client).get(**key.arguments)).policy is not None:
        return ""
    members = {} if key.is_provider else (await Pools(client).get(key.component, key.action)).executors
    if members and key.executor in (None, *members):
        return ""
    known = {str(status.key) for status in await Circuits(client).list()}
    known |= {str(CircuitKey(key.component, key.action, name)) for name in members}
    near = difflib.get_close_matches(str(key), known, n=3, cutoff=0.7)
    suggestion = f" Did you mean {' or '.join(near)}?" if near else ""
    return f"{key} has no record: either it has had no call or failure lately, or the names are wrong.{suggestion}"
