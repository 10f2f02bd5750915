"""`tripgate rounds ...`."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated

import typer

from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.wording import moment
from tripgate.cli.common import run
from tripgate.cli.options import AsJson, connected, print_json
from tripgate.routing.rounds.wording import executor_rows, facts, round_in_words
from tripgate.terminal import fail, plain, print_facts, print_table, say

if TYPE_CHECKING:
    from tripgate.rounds import Standings
    from tripgate.rounds.control import Control

Component = Annotated[str, typer.Argument(help="The pooled gate's component.")]
Action = Annotated[str, typer.Argument(help="Its action.")]

rounds = typer.Typer(help="Look at and start a pool's verification rounds.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(rounds, name="rounds", rich_help_panel="Pools")


@rounds.command()
def show(component: Component, action: Action, as_json: AsJson = False) -> None:
    """Show scores, weights, collusion flags, the rerun queue and the last rounds."""
    _show_after(lambda control: control.standings(), component, action, as_json)


@rounds.command("run")
def run_round(component: Component, action: Action, as_json: AsJson = False) -> None:
    """Run one round now, and wait for its scores."""
    _show_after(lambda control: control.run(), component, action, as_json)


@rounds.command()
def pardon(
    component: Component,
    action: Action,
    executor: Annotated[str, typer.Argument(help="The executor's name.")],
    as_json: AsJson = False,
) -> None:
    """Clear an executor's collusion flags."""
    _show_after(lambda control: control.pardon(executor), component, action, as_json)


def _print_standings(standings: "Standings", key: CircuitKey) -> None:
    if not standings.recent:
        say(f"No round of {key} has run yet. Are the names right?")
        return
    say(plain(f"Verification rounds of {key}", "bold"))
    print_facts(*facts(standings))
    say()
    print_table(executor_rows(standings))
    say()
    for summary in reversed(standings.recent):
        say(f"{moment(summary.at)}  {round_in_words(summary)}")


def _show_after(
    command: "Callable[[Control], Awaitable[Standings]]", component: str, action: str, as_json: bool
) -> None:
    from tripgate.rounds.control import Control, RoundFailedError

    async def main() -> None:
        key = CircuitKey(component, action)
        standings = await command(Control(await connected(), key))
        if as_json:
            print_json(standings)
        else:
            _print_standings(standings, key)

    try:
        run(main())
    except RoundFailedError as error:
        fail(error)
