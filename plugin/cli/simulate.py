"""`tripgate simulate`."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tripgate.activities.extras import install_hint

if TYPE_CHECKING:
    from tripgate.circuits.machine import Outcome
    from tripgate.simulation.calls import Progress
    from tripgate.simulation.comparison import Comparison
    from tripgate.simulation.logs.reader import Log


def _log_option(metavar: str, description: str) -> Any:
    return typer.Option(metavar=metavar, help=description, rich_help_panel="Reading a log")


def simulate(
    log: Annotated[
        Path | None,
        typer.Argument(
            help="CSV or JSON with a time and an outcome for each call, or an export of Langfuse, LiteLLM "
            "or Helicone. Up to 1,000,000 calls, 200 MB."
        ),
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Without a log: mixed (default), steady, blip, throttled, outage, degraded, decay, flapping, quiet.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Draws the scenario's calls.")] = 0,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="CODE", help="Also try this one, such as 'Policy(threshold=5)'. Repeatable."),
    ] = None,
    skip_cost: Annotated[
        float, typer.Option(help="What skipping a good call costs you, counted in wasted calls.")
    ] = 1,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw a timeline: .png, .svg or .pdf.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    component: Annotated[str | None, _log_option("NAME", "Only this component's calls.")] = None,
    action: Annotated[str | None, _log_option("NAME", "Only this action's calls.")] = None,
    time_column: Annotated[str | None, _log_option("NAME", "The column of times.")] = None,
    outcome_column: Annotated[str | None, _log_option("NAME", "The column of outcomes.")] = None,
    caller_column: Annotated[str | None, _log_option("NAME", "Users or tenants. '' for none.")] = None,
    duration_column: Annotated[str | None, _log_option("NAME", "How long calls took. '' for none.")] = None,
    duration_unit: Annotated[str | None, _log_option("UNIT", "s, ms, us or ns.")] = None,
    component_column: Annotated[str | None, _log_option("NAME", "Such as model. '' for none.")] = None,
    action_column: Annotated[str | None, _log_option("NAME", "The column of actions. '' for none.")] = None,
    time_format: Annotated[str | None, _log_option("FORMAT", "s, ms, us, ns, excel or strptime's.")] = None,
    good: Annotated[list[str] | None, _log_option("VALUE", "An outcome that is good. Repeatable.")] = None,
    failed: Annotated[list[str] | None, _log_option("VALUE", "One that is a failure.")] = None,
    neutral: Annotated[list[str] | None, _log_option("VALUE", "One that is neither.")] = None,
    encoding: Annotated[str | None, _log_option("NAME", "If it is not Unicode, such as cp1252.")] = None,
) -> None:
    """Compare policies on your call log or a scenario, and recommend one."""
    from tripgate.simulation.calls import InputError
    from tripgate.simulation.comparison import compare
    from tripgate.simulation.logs.columns import Columns
    from tripgate.simulation.logs.reader import Log, LogOptions, read_log
    from tripgate.simulation.policy_code import parse_policy
    from tripgate.simulation.scenarios import generate

    try:
        if not 0 <= skip_cost <= 1e6:
            raise InputError(f"--skip-cost must be from 0 to 1,000,000, not {skip_cost:g}")
        own = [parse_policy(code) for code in policy or ()]
        spellings = _spellings({"good": good, "failed": failed, "neutral": neutral})
        columns = Columns(
            time_column, outcome_column, caller_column, duration_column, component_column, action_column
        )
        options = LogOptions(columns, time_format, encoding, spellings, component, action, duration_unit)
        if log is None and options != LogOptions():
            raise InputError("the options for reading a log need a log, as in: tripgate simulate calls.csv")
        if log is not None and scenario is not None:
            raise InputError("give a log or --scenario, not both")
        save_plot = _plotter(plot) if plot else None
        with _progress_bars(log) as step:
            if log is None:
                source = Log([generate(scenario or "mixed", seed)], {})
            else:
                source = read_log(log, options, step("Reading"))
            if save_plot and len(source.circuits) > 1:
                raise InputError(
                    f"--plot draws one circuit, and the log has {len(source.circuits)}; "
                    "choose with --component and --action"
                )
            comparisons = [compare(calls, own, skip_cost, step("Replaying")) for calls in source.circuits]
        if save_plot:
            save_plot(comparisons[0])
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        raise typer.Exit(2) from None
    for warning in source.warnings():
        typer.echo(f"Warning: {warning}", err=True)
    _print(comparisons, source, as_json)


def _spellings(values: "dict[Outcome, list[str] | None]") -> "dict[str, Outcome]":
    from tripgate.simulation.calls import InputError, quoted

    spellings: dict[str, Outcome] = {}
    for outcome, given in values.items():
        for value in given or ():
            if (earlier := spellings.setdefault(value.strip().casefold(), outcome)) != outcome:
                raise InputError(f"{quoted(value)} is given for both --{earlier} and --{outcome}; keep one")
    return spellings


def _plotter(path: Path) -> "Callable[[Comparison], None]":
    """Refuses before the replay, which can be long."""
    from tripgate.simulation.calls import InputError

    try:
        from tripgate.simulation.plot import check_destination, save
    except ModuleNotFoundError:
        raise InputError(f"--plot needs matplotlib. {install_hint('plot')}") from None
    check_destination(path)
    return lambda comparison: save(comparison, path)


@contextmanager
def _progress_bars(log: Path | None) -> "Iterator[Callable[[str], Progress]]":
    """One bar, which each step starts again."""

    from rich import progress
    from rich.console import Console

    is_long = log is not None and os.path.isfile(log) and log.stat().st_size > 1_000_000
    hidden = not (is_long and sys.stderr.isatty())
    with progress.Progress(console=Console(stderr=True), transient=True, disable=hidden) as bars:
        bar = bars.add_task("", total=1)

        def step(description: str) -> "Progress":
            bars.reset(bar, description=description)
            return lambda share: bars.update(bar, completed=share)

        yield step


def _print(comparisons: "list[Comparison]", source: "Log", as_json: bool) -> None:
    from rich.console import Console
    from rich.text import Text

    from tripgate.simulation.calls import quoted
    from tripgate.simulation.report import as_data, show

    if as_json:
        circuits = [as_data(comparison) for comparison in comparisons]
        read_as = {"export": source.export, "columns": source.columns, "warnings": source.warnings()}
        typer.echo(json.dumps({"circuits": circuits, **read_as}, indent=2))
        return
    console = Console()
    if columns := source.columns:
        read = ", ".join(f"{role} from {quoted(name)}" for role, name in columns.items())
        export = f"{source.export}'s export: " if source.export else ""
        console.print(Text(f"Read {export}{read}\n", style="dim"))
    for comparison in comparisons:
        show(comparison, console)
