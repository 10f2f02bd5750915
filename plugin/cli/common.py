"""What every command shares: how it runs, and what ends it."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

import typer

from tripgate.terminal import fail

T = TypeVar("T")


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
