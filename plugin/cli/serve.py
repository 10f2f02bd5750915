"""`tripgate serve`."""

import socket
from typing import Annotated

import typer

from tripgate.activities.extras import install_hint
from tripgate.cli.common import run
from tripgate.cli.options import connected
from tripgate.terminal import fail, plain


def register(app: typer.Typer) -> None:
    app.command()(serve)


def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8080,
    host: Annotated[
        str, typer.Option(help="Any but a loopback address needs TRIPGATE_ADMIN_TOKEN.")
    ] = "127.0.0.1",
) -> None:
    """Serve the HTTP admin API, and /metrics for Prometheus."""
    try:
        import uvicorn

        from tripgate.http import admin_app
        from tripgate.http.access_check import admin_token, is_loopback
    except ModuleNotFoundError as error:
        fail(f"tripgate serve needs {error.name}. {install_hint('http')}")

    async def main() -> None:
        if not admin_token() and not is_loopback(host):
            raise ValueError(
                f"Set TRIPGATE_ADMIN_TOKEN to serve on {host!r}, which is not a loopback address"
            )
        app = admin_app(await connected())
        with _listen(host, port) as listener:
            shown = f"[{host}]" if ":" in host else host
            typer.echo(plain(f"Serving http://{shown}:{listener.getsockname()[1]}/v1/admin").plain)
            # Without a limit, one client that is watching would keep the server from stopping.
            config = uvicorn.Config(app, proxy_headers=False, ws="none", timeout_graceful_shutdown=2)
            await uvicorn.Server(config).serve([listener])

    run(main())


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise OSError(f"Cannot listen on port {port} of {host!r}: {error.strerror}") from None
