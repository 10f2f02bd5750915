"""`tripgate reset`, `open`, `probe`, `disable` and `override`."""

from typing import Annotated, Any

import typer

from tripgate.circuits.keys import CircuitKey
from tripgate.cli import display, typos
from tripgate.cli.common import run
from tripgate.cli.options import (
    Action,
    AsJson,
    By,
    Component,
    Executor,
    Provider,
    Reason,
    assignments,
    chosen,
    connected_circuits,
    print_json,
)
from tripgate.cli.steer_component import steer_component
from tripgate.terminal import fail, plain

Yes = Annotated[
    bool, typer.Option("--yes", "-y", help="On a terminal, do not ask about a circuit that has no record.")
]
All = Annotated[bool, typer.Option("--all", help="Every circuit of the component, in place of an action.")]


def register(app: typer.Typer) -> None:
    panel = "Steer circuits"
    app.command(rich_help_panel=panel)(reset)
    app.command("open", rich_help_panel=panel)(force_open)
    app.command(rich_help_panel=panel)(probe)
    app.command(rich_help_panel=panel)(disable)
    app.command(rich_help_panel=panel)(override)


def reset(
    component: Component,
    action: Action,
    executor: Executor = None,
    provider: Provider = None,
    everything: All = False,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
    yes: Yes = False,
) -> None:
    """Close a circuit and forget its failures. It also ends open and disable."""
    key = _chosen(component, action, executor, provider, everything)
    _steer("reset", key, as_json, yes, reason=reason, by=by)


def force_open(
    component: Component,
    action: Action,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="DURATION", help="Probe after this long, such as 30m.")
    ] = None,
    executor: Executor = None,
    provider: Provider = None,
    everything: All = False,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
    yes: Yes = False,
) -> None:
    """Open a circuit until it is reset, or for a while."""
    from tripgate.operator.records import parse_duration

    try:
        length = None if duration is None else parse_duration("--for", duration)
    except ValueError as error:
        fail(error, 2)
    options = {"duration": length, "reason": reason, "by": by}
    key = _chosen(component, action, executor, provider, everything)
    _steer("force_open", key, as_json, yes, **options)


def probe(
    component: Component,
    action: Action,
    executor: Executor = None,
    provider: Provider = None,
    everything: All = False,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
    yes: Yes = False,
) -> None:
    """End the cooldown, or free a probe that is taken, so that the next call tests the model."""
    key = _chosen(component, action, executor, provider, everything)
    _steer("probe", key, as_json, yes, reason=reason, by=by)


def disable(
    component: Component,
    action: Action,
    executor: Executor = None,
    provider: Provider = None,
    everything: All = False,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
    yes: Yes = False,
) -> None:
    """Let every call through with its answer unchanged, until reset."""
    key = _chosen(component, action, executor, provider, everything)
    _steer("disable", key, as_json, yes, reason=reason, by=by)


def override(
    component: Component,
    action: Action,
    changes: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[FIELD=VALUE]...", help="Fields of Policy, such as threshold=5 cooldown=10m."
        ),
    ] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Go back to the deployed policy.")] = False,
    executor: Executor = None,
    provider: Provider = None,
    everything: All = False,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
    yes: Yes = False,
) -> None:
    """Change a circuit's policy without a deploy. It replaces any earlier override."""
    if bool(changes) == clear:
        fail("give either fields, such as threshold=5 cooldown=10m, or --clear", 2)
    try:
        options = {"changes": _fields(changes or []), "reason": reason, "by": by}
    except ValueError as error:
        fail(error, 2)
    key = _chosen(component, action, executor, provider, everything)
    _steer("override", key, as_json, yes, **options)


def _fields(texts: list[str]) -> dict[str, Any]:
    from tripgate.operator.records import with_parsed_durations

    fields = assignments(texts, "threshold=5").items()
    return with_parsed_durations(
        {name.replace("-", "_"): None if value in ("none", "None") else value for name, value in fields}
    )


def _chosen(
    component: str, action: str, executor: str | None, provider: str | None, everything: bool
) -> CircuitKey | str:
    """One circuit, or with `--all` the name of a component."""
    if not everything:
        return chosen(component, action, executor, provider)
    if executor is not None or provider is not None:
        fail("--all takes only a component, with no --executor or --provider", 2)
    return component


def _steer(command: str, key: CircuitKey | str, as_json: bool, yes: bool, **options: Any) -> None:
    """`command` is a method of `Circuits`."""
    if isinstance(key, str):
        run(steer_component(command, key, as_json, options))
        return
    asks = not (yes or as_json or "*" in key.names) and typos.is_interactive()
    if asks:
        typos.confirm_if_unknown(key)

    async def main() -> None:
        circuits = await connected_circuits()
        before = await circuits.get(**key.arguments)
        status = await getattr(circuits, command)(**key.arguments, **options)
        if as_json:
            print_json(status)
        else:
            display.print_status(status)
        if before.policy is None and not asks:
            typer.echo(f"Note: {plain(status.key)} had no record until now. Are the names right?", err=True)

    run(main())
