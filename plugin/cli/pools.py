"""`tripgate pool ...`."""

from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Annotated

import typer

from tripgate.cli import display
from tripgate.cli.common import run
from tripgate.cli.options import AsJson, By, Reason, assignments, connected, print_json
from tripgate.routing.pool import Executor
from tripgate.terminal import say

if TYPE_CHECKING:
    from tripgate.operator import Pools, PoolStatus

Component = Annotated[str, typer.Argument(help="The pooled gate's component.")]
Action = Annotated[str, typer.Argument(help="Its action.")]
Name = Annotated[str, typer.Argument(help="The executor's name.")]

_STAKE = "Its share of the traffic, relative to the others in its tier."

pool = typer.Typer(help="Look at and steer pools of executors.", no_args_is_help=True)


def register(app: typer.Typer) -> None:
    app.add_typer(pool, name="pool", rich_help_panel="Pools")


@pool.command("list")
def list_pools(as_json: AsJson = False) -> None:
    """List pools, with the executors that are out."""
    from tripgate.operator import Pools

    async def main() -> None:
        found = await Pools(await connected()).list()
        if as_json:
            print_json(found)
        elif found:
            display.print_pools(found)
        else:
            say("No pool has had a call yet.")

    run(main())


@pool.command()
def show(component: Component, action: Action, as_json: AsJson = False) -> None:
    """Show each executor's state, reputation and share of the traffic."""
    _show_after(lambda pools: pools.get(component, action), as_json)


@pool.command()
def join(
    component: Component,
    action: Action,
    executor: Name,
    stake: Annotated[float, typer.Option(help=_STAKE)] = 1,
    tier: Annotated[int, typer.Option(help="A higher tier is a backup for the lower ones.")] = 0,
    meta: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE", help="For the activity and the filters. It is stored unencrypted."
        ),
    ] = None,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Add an executor, or set the stake, tier and meta of one that is there."""

    def command(pools: "Pools") -> Awaitable["PoolStatus"]:
        joining = Executor(executor, stake, tier=tier, meta=assignments(meta or [], "region=eu"))
        return pools.join(component, action, joining, reason=reason, by=by)

    _show_after(command, as_json)


@pool.command()
def leave(
    component: Component,
    action: Action,
    executor: Name,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Take an executor out until it joins again, even if the code declares it."""
    _show_after(lambda pools: pools.leave(component, action, executor, reason=reason, by=by), as_json)


@pool.command()
def stake(
    component: Component,
    action: Action,
    executor: Name,
    stake: Annotated[float, typer.Argument(help=_STAKE)],
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Set an executor's stake."""
    _show_after(
        lambda pools: pools.set_stake(component, action, executor, stake, reason=reason, by=by), as_json
    )


@pool.command()
def reputation(
    component: Component,
    action: Action,
    executor: Name,
    reputation: Annotated[float, typer.Argument(help="From 0 to 100.")],
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Set an executor's reputation. Good calls will bring it no higher."""
    _show_after(
        lambda pools: pools.set_reputation(component, action, executor, reputation, reason=reason, by=by),
        as_json,
    )


@pool.command()
def restore(
    component: Component,
    action: Action,
    executor: Name,
    reason: Reason = "",
    by: By = None,
    as_json: AsJson = False,
) -> None:
    """Bring back a deactivated executor, with a clean record."""
    _show_after(lambda pools: pools.restore(component, action, executor, reason=reason, by=by), as_json)


@pool.command()
def epoch(
    component: Component, action: Action, reason: Reason = "", by: By = None, as_json: AsJson = False
) -> None:
    """Start a new epoch, which wipes exclusions and recent misses."""
    _show_after(lambda pools: pools.new_epoch(component, action, reason=reason, by=by), as_json)


def _show_after(command: "Callable[[Pools], Awaitable[PoolStatus]]", as_json: bool) -> None:
    from tripgate.operator import Pools

    async def main() -> None:
        status = await command(Pools(await connected()))
        if as_json:
            print_json(status)
        else:
            display.print_pool(status)
        # Any names make a pool, so a typing mistake would otherwise look like success.
        if not status.declared:
            typer.echo("Note: no worker has called this pool yet. Are the names right?", err=True)

    run(main())
