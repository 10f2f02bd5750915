"""`--all`, with which one command steers every circuit of a component."""

from typing import Any

import typer

from tripgate.circuits.status import Status
from tripgate.circuits.wording import counted
from tripgate.cli import display
from tripgate.cli.options import connected_circuits, print_json
from tripgate.terminal import fail, plain


async def steer_component(command: str, component: str, as_json: bool, options: dict[str, Any]) -> None:
    """`command` is a method of `Circuits`. One circuit's failure does not keep it from the others."""
    from temporalio.service import RPCError

    from tripgate.operator.workflow_finder import each

    circuits = await connected_circuits()
    listed = [it for it in await circuits.list() if it.component == component and not it.provider]
    if not (chosen := [it for it in listed if _applies(command, it)]):
        what = "no circuit that this command would change" if listed else "no circuit"
        raise ValueError(
            f"The component {component!r} has {what}, so nothing was changed. See `tripgate list`."
        )

    async def steer(status: Status) -> Status | str:
        try:
            steered: Status = await getattr(circuits, command)(**status.key.arguments, **options)
        except (ValueError, OSError, RPCError) as error:
            return f"{status.key}: {error}"
        return steered

    results = await each(steer, chosen)
    changed = [it for it in results if isinstance(it, Status)]
    if as_json:
        print_json(changed)
    elif changed:
        display.print_list(changed)
    summary = f"Changed {counted(len(changed), 'circuit')} of {component}, but no action that has none yet."
    typer.echo(plain(summary).plain, err=True)
    if failures := [it for it in results if isinstance(it, str)]:
        fail(f"{len(failures):,} could not be changed. The first is {failures[0]}")


def _applies(command: str, status: Status) -> bool:
    """An action's own circuit stops or frees its whole pool, so an executor's is only ever brought back."""
    if command == "probe":
        return status.state != "closed" and not status.deactivated
    return status.executor is None or (command == "reset" and not status.deactivated)
