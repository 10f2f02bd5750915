"""`tripgate affected`."""

import dataclasses
import json
from typing import Annotated

import typer

from tripgate.circuits.wording import counted, moment
from tripgate.cli.common import run
from tripgate.cli.options import Action, AsJson, Component, Provider, connected
from tripgate.terminal import plain, print_table

_HELP = (
    "List the workflows that got a fallback or Unavailable, to rerun them.\n\n"
    "It reads the history of each workflow that ran during the circuit's last outage, and needs no worker. "
    "A call that waited for recovery and then got its answer is left out.\n\n"
    "The list can miss workflows that are past the namespace's retention, beyond --limit, or started a moment "
    "ago; standalone activities; fallbacks that raised an error of their own; and encrypted results, "
    "unless you give --codec-endpoint. Where a history does not say which circuit it was, --json lists the "
    "workflow apart, as unconfirmed."
)
_WHEN = "A duration ago, such as 90m, or an ISO 8601 time."
_LIMITS = (
    "The list can miss workflows past the namespace's retention or --limit, results that are encrypted, "
    "and standalone activities."
)


def register(app: typer.Typer) -> None:
    app.command(help=_HELP, rich_help_panel="Look at circuits")(affected)


def affected(
    component: Component,
    action: Action,
    provider: Provider = None,
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help=f"{_WHEN} By default, the last outage's first failure."),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help=f"{_WHEN} By default, that outage's end; with --since, now."),
    ] = None,
    query: Annotated[
        str, typer.Option(metavar="FILTER", help="Read only these workflows, as in \"WorkflowType='Order'\".")
    ] = "",
    limit: Annotated[int, typer.Option(min=1, metavar="COUNT", help="The most histories to read.")] = 1000,
    codec_endpoint: Annotated[
        str | None,
        typer.Option(
            metavar="URL", envvar="TEMPORAL_CODEC_ENDPOINT", help="Your codec server, for encrypted results."
        ),
    ] = None,
    codec_auth: Annotated[
        str | None,
        typer.Option(
            metavar="HEADER", envvar="TEMPORAL_CODEC_AUTH", help="The Authorization header to send it."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    from tripgate.operator import Circuits
    from tripgate.operator.codec_endpoint import CodecEndpoint
    from tripgate.operator.records import parse_since

    async def main() -> None:
        start = None if since is None else parse_since("--since", since)
        end = None if until is None else parse_since("--until", until)
        client = await connected()
        codec = CodecEndpoint(codec_endpoint, client.namespace, codec_auth) if codec_endpoint else None
        names = (component, action) if provider is None else (None, None)
        found = await Circuits(client).affected(
            *names, provider=provider, since=start, until=end, query=query, limit=limit, codec=codec
        )
        if as_json:
            typer.echo(json.dumps(dataclasses.asdict(found), indent=2))
        else:
            rows = [
                {
                    "WORKFLOW": it.workflow_id,
                    "RUN": it.run_id,
                    "TYPE": it.workflow_type,
                    "STATUS": it.status,
                    "FIRST": moment(it.calls[0].at),
                    "CALLS": str(len(it.calls)),
                    "ACTIVITY": ", ".join(dict.fromkeys(call.activity for call in it.calls)),
                    "GOT": ", ".join(dict.fromkeys(call.got for call in it.calls)),
                    "RESET TO": str(it.reset_event_id),
                }
                for it in found.workflows
            ]
            print_table(rows)
        summary = (
            f"{len(found.workflows):,} affected, of {counted(found.read, 'workflow')} that ran between "
            f"{moment(found.since)} and {moment(found.until)}."
        )
        for line in (summary, *(f"Warning: {warning}" for warning in found.warnings), _LIMITS):
            typer.echo(plain(line).plain, err=True)

    run(main())
