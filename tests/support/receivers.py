"""Receivers for subscriptions, all on loopback: HTTP, SMTP and a real Alertmanager."""

import json
import shutil
import ssl
import subprocess
import threading
import time
from contextlib import suppress
from email import message_from_bytes, policy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from monitor.demo.processes import DIRECT, Child
from tests.support.ports import free_port


class Post(NamedTuple):
    path: str
    headers: dict
    body: bytes
    at: float
    code: int | None

    @property
    def json(self) -> Any:
        return json.loads(self.body)


class Receiver:
    """An HTTP server that keeps what is posted to it. It is down until it is started or entered.

    `answers[path]` is (code, headers), or None to hang. Any other path gets a 200.
    """

    def __init__(self, port=None):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.answers = {}
        self._posts = []
        self._server = None

    def start(self):
        receiver, stopped = self, threading.Event()

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                code, headers = receiver.answers.get(self.path, (200, {})) or (None, {})
                heard = {name.lower(): value for name, value in self.headers.items()}
                receiver._posts.append(Post(self.path, heard, body, time.time(), code))
                if code is None:
                    stopped.wait()
                    return
                with suppress(ConnectionError):
                    self.send_response(code)
                    for name, value in {"Content-Length": "0", **headers}.items():
                        self.send_header(name, value)
                    self.end_headers()

            do_GET = do_POST  # what a followed redirect may turn into

            def log_message(self, *arguments):
                pass

        self._server, self._stopped = (
            ThreadingHTTPServer(("127.0.0.1", self.port), Handler),
            stopped,
        )
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()
        return self

    def stop(self):
        if self._server:
            self._stopped.set()
            self._server.shutdown()
            self._server.server_close()
            self._server = None

    __enter__ = start

    def __exit__(self, *failure):
        self.stop()

    def posts(self, path=None):
        """Every try, whatever the answer was."""
        return [post for post in self._posts if path in (None, post.path)]

    def taken(self, path=None):
        return [post.json for post in self.posts(path) if post.code == 200]

    def alarms(self, path=None):
        """Those taken, alone or in digests."""
        bodies = self.taken(path)
        return [a for b in bodies for a in b.get("alarms", [b] if b["kind"] == "alarm" else [])]


def certificate(folder):
    """A self-signed one for 127.0.0.1: its file, for SSL_CERT_FILE, and a server's context."""
    file, key = folder / "certificate.pem", folder / "key.pem"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-keyout", str(key), "-out", str(file)]
    subprocess.run([*command.split(), *names, *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(file, key)
    return file, context


class MailServer:
    """`refusals` has the reply for an address that is not accepted. Options go to aiosmtpd."""

    def __init__(self, **options):
        self.port = free_port()
        self.letters, self.logins, self.refusals = [], [], {}
        self._controller = Controller(
            self, "127.0.0.1", self.port, authenticator=self._log_in, **options
        )

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *failure):
        self._controller.stop()

    def _log_in(self, server, session, envelope, mechanism, given):
        self.logins.append((given.login.decode(), given.password.decode()))
        return AuthResult(success=given.password != b"wrong", handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.refusals:
            envelope.rcpt_tos.append(address)
        return self.refusals.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        letter = message_from_bytes(envelope.content, policy=policy.default)
        self.letters.append((envelope.rcpt_tos, letter))
        return "250 OK"


class Alertmanager(Child):
    """Debian's, with clustering off. It passes its notifications on to `webhook`."""

    def __init__(self, folder, webhook, port=None):
        if not (binary := shutil.which("prometheus-alertmanager")):
            pytest.skip("prometheus-alertmanager is not installed")
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        route = {"receiver": "hook", "group_by": ["..."], "group_wait": "0s"}
        config = folder / "alertmanager.yml"
        receivers = [{"name": "hook", "webhook_configs": [{"url": webhook}]}]
        config.write_text(
            json.dumps({"route": route | {"group_interval": "1s"}, "receivers": receivers})
        )
        options = [f"--config.file={config}", f"--storage.path={folder / 'alertmanager'}"]
        options += [f"--web.listen-address=127.0.0.1:{self.port}", "--cluster.listen-address="]
        super().__init__([binary, *options], folder / "alertmanager.log")

    def __enter__(self):
        self.wait_for("Alertmanager", lambda: self.alerts() is not None)
        return self

    def __exit__(self, *failure):
        self.stop()

    def alerts(self):
        with DIRECT.open(f"{self.url}/api/v2/alerts", timeout=10) as answer:
            return json.load(answer)
