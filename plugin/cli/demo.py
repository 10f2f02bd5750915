"""`tripgate demo`, and the demos beneath it."""

import os
from typing import Annotated

import typer

from tripgate.cli.common import run
from tripgate.cli.options import AsJson
from tripgate.terminal import fail


def demo(
    context: typer.Context,
    base_url: Annotated[
        str | None, typer.Option(metavar="URL", help="An OpenAI-compatible endpoint for the healthy calls.")
    ] = None,
    model: Annotated[str | None, typer.Option(metavar="NAME", help="The model at that endpoint.")] = None,
    api_key_env: Annotated[
        str | None, typer.Option(metavar="VARIABLE", help="The variable that holds that endpoint's key.")
    ] = None,
) -> None:
    """Watch a circuit open, probe and close, on servers that it starts for itself."""
    own_endpoint = any(option is not None for option in (base_url, model, api_key_env))
    if context.invoked_subcommand:
        if own_endpoint:
            fail(f"demo {context.invoked_subcommand} runs on scripted models only", 2)
        return
    from tripgate.activities.integrations.inference import Endpoint
    from tripgate.demo.lifecycle import show_lifecycle

    endpoint = None
    if own_endpoint:
        if base_url is None or model is None:
            fail("For your own endpoint, pass both --base-url and --model", 2)
        api_key = os.environ.get(api_key_env or "")
        if api_key_env is not None and not api_key:
            fail("--api-key-env takes the name of an environment variable that is set, not the key itself", 2)
        try:
            endpoint = Endpoint(base_url, model, api_key=api_key)
        except ValueError as error:
            fail(error, 2)
    run(show_lifecycle(endpoint))


def pool() -> None:
    """Watch traffic move away from a failing executor, and back."""
    from tripgate.demo.pool import show_pool

    run(show_pool())


def rounds(as_json: AsJson = False) -> None:
    """Watch verification rounds find executors whose wrong answers look fine, and traffic leave them."""
    from tripgate.demo.rounds import show_rounds

    run(show_rounds(as_json))


def register(app: typer.Typer) -> None:
    demos = typer.Typer(invoke_without_command=True, subcommand_metavar="[DEMO]")
    demos.callback()(demo)
    demos.command()(pool)
    demos.command()(rounds)
    app.add_typer(demos, name="demo")
