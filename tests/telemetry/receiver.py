"""An HTTP server on loopback that plays a webhook, an OTLP collector and Langfuse."""

import gzip
import json
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Post:
    path: str
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Receiver:
    """`answer` takes a `Post` and returns a status, or a status and headers. It may block."""

    def __init__(self):
        self.posts = []
        self.answer = lambda post: 202 if post.path.endswith("/scores") else 200
        self.closing = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.receiver = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()

    def freeze(self):
        self.answer = lambda post: self.closing.wait() and 200

    def to(self, path):
        return [post for post in self.posts if post.path == path]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        headers = {name.lower(): value for name, value in self.headers.items()}
        post = Post(self.path, headers, gzip.decompress(body) if "content-encoding" in headers else body)
        self.server.receiver.posts.append(post)
        answer = self.server.receiver.answer(post)
        status, extra = answer if isinstance(answer, tuple) else (answer, {})
        reply = b"{}" if "json" in headers["content-type"] else b""
        with suppress(ConnectionError):
            self.send_response(status)
            for name, value in {"Content-Length": str(len(reply)), **extra}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(reply)

    def log_message(self, *_):
        pass
