"""What every command shares: how it runs, fails and prints."""

import asyncio
from collections.abc import Coroutine
from typing import Any, NoReturn, TypeVar

import typer
from rich.console import Console
from rich.text import Text

from tripgate.circuits.wording import printable

T = TypeVar("T")

console = Console(highlight=False, emoji=False)


def plain(text: object, style: str = "") -> Text:
    """Text that neither rich nor the terminal will interpret."""
    return Text(printable(str(text)), style)


def fail(message: object, status: int = 1) -> NoReturn:
    line = " ".join(filter(None, map(str.strip, str(message).splitlines())))
    typer.echo(f"Error: {plain(line).plain}", err=True)
    raise typer.Exit(status)


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run a command. Bad input ends it with status 2, and any other expected error with 1."""
    from temporalio.service import RPCError

    from tripgate.standalone.servers import ServerError

    try:
        return asyncio.run(coroutine)
    except ValueError as error:
        fail(error, 2)
    except RPCError as error:
        fail(f"The request to Temporal failed ({error.status.name.lower()}): {error.message}")
    except BrokenPipeError:
        raise  # The reader has had enough, as `head` does; typer ends quietly.
    except (ServerError, OSError) as error:  # OSError covers NoWorkerError and UnreachableError.
        fail(str(error) or type(error).__name__)
    except KeyboardInterrupt:
        raise typer.Exit(130) from None
