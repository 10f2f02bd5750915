"""The arguments and options that several commands take."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tripgate.circuits.keys import CircuitKey
from tripgate.terminal import fail

if TYPE_CHECKING:
    from temporalio.client import Client

    from tripgate.operator import Circuits

Component = Annotated[str, typer.Argument(help="The gate's component.")]
Action = Annotated[str, typer.Argument(help="The gate's action.")]
Executor = Annotated[str | None, typer.Option(metavar="NAME", help="The circuit of this member of a pool.")]
Provider = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="This provider's circuit, in place of a component and an action."),
]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why. It is kept with the event.")]
By = Annotated[str | None, typer.Option(metavar="NAME", help="Who. By default, your user name.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def chosen(component: str, action: str, executor: str | None, provider: str | None) -> CircuitKey:
    """With `--provider`, the two names are the blanks that `JoinedNames` has put in."""
    try:
        if provider is None:
            return CircuitKey(component, action, executor)
        return CircuitKey.chosen(None, None, executor, provider)
    except ValueError as error:
        fail(error, 2)


async def connected() -> "Client":
    from tripgate.config.connect import connect
    from tripgate.config.settings import load_settings

    load_settings()  # A wrong setting is reported without waiting for the server.
    return await connect()


async def connected_circuits() -> "Circuits":
    from tripgate.operator import Circuits

    return Circuits(await connected())


def print_json(records: Any) -> None:
    """One record, or a list of them."""
    from tripgate.operator.records import to_json

    value = list(map(to_json, records)) if isinstance(records, list) else to_json(records)
    typer.echo(json.dumps(value, indent=2))


def assignments(texts: list[str], example: str) -> dict[str, Any]:
    """From NAME=VALUE. A value is JSON if it can be read as such, and otherwise text."""
    values: dict[str, Any] = {}
    for assignment in texts:
        name, _, text = assignment.partition("=")
        if not name or not text:
            raise ValueError(f"{assignment!r} is not NAME=VALUE, as in {example}")
        if name in values:
            raise ValueError(f"{name} is given twice")
        try:
            values[name] = json.loads(text)
        except (ValueError, RecursionError):
            values[name] = text
    return values
