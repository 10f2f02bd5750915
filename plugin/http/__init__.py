"""The HTTP admin API. It needs the `http` extra."""

from tripgate.http.app import admin_app

__all__ = ["admin_app"]
