"""The `tripgate` command."""

from typing import Annotated

import typer

from tripgate.cli import (
    affected,
    demo,
    doctor,
    pools,
    read_commands,
    review_commands,
    rounds,
    serve,
    setup,
    steer_commands,
    worker,
)
from tripgate.cli.flags import show_bare_flags
from tripgate.cli.names import accept_joined_names
from tripgate.cli.simulate import simulate

app = typer.Typer(
    help="A durable circuit breaker for LLM calls on Temporal.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # Its tracebacks print local variables, keys among them.
)
for commands in (
    read_commands,
    affected,
    steer_commands,
    review_commands,
    pools,
    rounds,
    worker,
    setup,
    doctor,
    serve,
    demo,
):
    commands.register(app)
app.command()(simulate)
accept_joined_names(app)
show_bare_flags(app)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        typer.echo(f"tripgate {version('tripgate')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    app()
