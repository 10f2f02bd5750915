"""A FastAPI application behind a door. As a script, it serves with the settings in its first argument."""

import asyncio
import json
import sqlite3
import sys
from urllib.parse import unquote_to_bytes

import uvicorn
from fastapi import FastAPI, Response, WebSocket
from fastapi.responses import StreamingResponse

from tripgate import TripgatePlugin
from tripgate.door import Door, blame, excuse


def identify(scope):
    return unquote_to_bytes(dict(scope["headers"]).get(b"x-agent", b""))


def application():
    app = FastAPI()
    app.state.served = 0
    app.state.held = asyncio.Event()

    @app.get("/")
    async def answer(status: int = 200, failure: str = "", not_counted: bool = False, hold: bool = False):
        app.state.served += 1
        if failure:
            blame(failure)
        if not_counted:
            excuse()
        if hold:
            await app.state.held.wait()
        return Response(status_code=status)

    @app.get("/threaded")
    def threaded():
        blame("proof_of_work")

    @app.get("/database")
    def database():
        blame("application_error")
        sqlite3.connect(":memory:").execute("SELECT * FROM missing")

    @app.get("/stream")
    async def stream():
        async def chunks():
            for _ in range(3):
                blame("quota_exceeded")
                yield b"x"

        return StreamingResponse(chunks())

    @app.websocket("/socket")
    async def socket(connection: WebSocket):
        await connection.accept()
        async for text in connection.iter_text():
            if text == "bad":
                blame("input_validation")
            await connection.send_text(text)

    return app


if __name__ == "__main__":
    settings = json.loads(sys.argv[1])
    app = application()
    app.add_middleware(Door, identify=identify, plugin=TripgatePlugin(**settings["plugin"]))
    uvicorn.run(app, host="127.0.0.1", port=settings["port"], lifespan=settings["lifespan"], access_log=False)
