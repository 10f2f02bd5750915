"""`tripgate list`, `show`, `events` and `watch`. None of them needs a worker."""

import json
from typing import Annotated

import typer

from tripgate.cli import display
from tripgate.cli.common import run
from tripgate.cli.options import (
    Action,
    AsJson,
    Component,
    Executor,
    Provider,
    chosen,
    connected,
    connected_circuits,
    print_json,
)
from tripgate.cli.typos import doubt_about
from tripgate.terminal import say

AnyComponent = Annotated[str | None, typer.Argument(help="Only this component's circuits.")]
AnyAction = Annotated[str | None, typer.Argument(help="Only this action's circuit, with its pool.")]


def register(app: typer.Typer) -> None:
    panel = "Look at circuits"
    app.command("list", rich_help_panel=panel)(list_circuits)
    app.command(rich_help_panel=panel)(show)
    app.command(rich_help_panel=panel)(events)
    app.command(rich_help_panel=panel)(watch)


def list_circuits(
    tripped: Annotated[bool, typer.Option("--tripped", help="Only the open and half-open ones.")] = False,
    as_json: AsJson = False,
) -> None:
    """List circuits, open ones first."""

    async def main() -> None:
        statuses = await (await connected_circuits()).list(tripped=tripped)
        if as_json:
            print_json(statuses)
        elif statuses:
            display.print_list(statuses)
        else:
            say(
                "No circuit is tripped."
                if tripped
                else "No circuit has a workflow yet. One appears a few seconds after a gate's first call."
            )

    run(main())


def show(
    component: Component,
    action: Action,
    executor: Executor = None,
    provider: Provider = None,
    as_json: AsJson = False,
) -> None:
    """Show a circuit's state, reason, counts, policy and last events."""
    from tripgate.operator import Circuits, Pools
    from tripgate.operator.event_reader import EventReader
    from tripgate.operator.providers import providers_of
    from tripgate.operator.selection import Selection
    from tripgate.operator.workflow_finder import WorkflowFinder

    key = chosen(component, action, executor, provider)

    async def main() -> None:
        client = await connected()
        status = await Circuits(client).get(**key.arguments)
        if as_json:
            print_json(status)
            return
        display.print_status(status, await providers_of(WorkflowFinder(client), key))
        pool = None if key.is_provider else await Pools(client).get(component, action)
        if pool and pool.executors and executor is None:
            say()
            display.print_pool(pool)
        elif status.policy is None and not (pool and executor in pool.executors):
            say(await doubt_about(key))
        if recent := await EventReader(WorkflowFinder(client), Selection(**key.arguments)).recent():
            say()
        for event in recent:
            display.print_event(event)

    run(main())


def events(
    component: AnyComponent = None,
    action: AnyAction = None,
    executor: Executor = None,
    provider: Provider = None,
    since: Annotated[
        str, typer.Option(metavar="WHEN", help="A duration such as 90m or 7d, or an ISO 8601 time.")
    ] = "24h",
    as_json: AsJson = False,
) -> None:
    """List transitions, operators' commands and pools' changes, oldest first."""
    from tripgate.operator.records import parse_since

    async def main() -> None:
        start = parse_since("--since", since)
        names = {"component": component, "action": action, "executor": executor, "provider": provider}
        found = await (await connected_circuits()).events(**names, since=start)
        if as_json:
            print_json(found)
            return
        for event in found:
            display.print_event(event)
        if not found:
            say("No events in that time.")

    run(main())


def watch(
    component: AnyComponent = None,
    action: AnyAction = None,
    executor: Executor = None,
    provider: Provider = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the events, as JSON Lines.")] = False,
) -> None:
    """Show what is tripped, then each event as it happens."""
    from tripgate.operator.selection import Selection

    async def main() -> None:
        circuits, selection = await connected_circuits(), Selection(component, action, executor, provider)
        happening = circuits.watch(component, action, executor=executor, provider=provider)
        tripped = list(filter(selection.admits, await circuits.list(tripped=True)))
        if tripped and not as_json:
            display.print_list(tripped)
        typer.echo(f"{len(tripped):,} tripped. Watching for changes; Ctrl-C stops.", err=True)
        async for event in happening:
            if as_json:
                typer.echo(json.dumps(event.to_json()))
            else:
                display.print_event(event)

    run(main())
