"""`tripgate worker`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer

from tripgate.cli.common import run
from tripgate.terminal import fail, plain


def _port(what: str, default: int) -> Any:
    return typer.Option(
        min=1, max=65535, metavar="PORT", help=f"With --dev: {what}.", show_default=str(default)
    )


def worker(
    dev: Annotated[
        bool, typer.Option("--dev", help="Also start Temporal, its UI and Valkey, on loopback.")
    ] = False,
    port: Annotated[int | None, _port("Temporal's port", 7233)] = None,
    ui_port: Annotated[int | None, _port("the UI's port", 8233)] = None,
    redis_port: Annotated[int | None, _port("Valkey's port", 6380)] = None,
    data_dir: Annotated[
        Path | None,
        typer.Option(help="With --dev: the folder for Temporal's state.", show_default=".tripgate"),
    ] = None,
) -> None:
    """Run the circuits' workflows in a process of their own, until Ctrl-C or SIGTERM."""
    from tripgate.standalone.worker import DevServers, serve

    if not dev and (port or ui_port or redis_port or data_dir):
        fail("Ports and --data-dir go with --dev. For a server of your own, set TEMPORAL_ADDRESS.", 2)
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("tripgate").setLevel(logging.INFO)
    servers = DevServers(port or 7233, ui_port or 8233, redis_port or 6380, data_dir or Path(".tripgate"))
    run(serve(lambda line: typer.echo(plain(line).plain), servers if dev else None))


def register(app: typer.Typer) -> None:
    app.command()(worker)
