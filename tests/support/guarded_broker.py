"""tansu behind a front that insists on mutual TLS and SASL PLAIN, as neither test broker can."""

import socket
import ssl
import struct
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

from monitor.demo.processes import running, tansu_command
from tests.support.ports import free_port
from tests.support.receivers import certificate

SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 17, 18, 36
AUTHENTICATION_FAILED = 58


def frame_from(stream):
    size = stream.read(4)
    if len(size) < 4:
        raise ConnectionError
    return size + stream.read(int.from_bytes(size))


def answer(request, body):
    return (4 + len(body)).to_bytes(4) + request[8:12] + body


def pass_on(client, broker, login):
    """One request at a time, which is all that Kafka's protocol promises."""
    asks, answers, welcome = client.makefile("rb"), broker.makefile("rb"), False
    while True:
        request = frame_from(asks)
        key, version = struct.unpack(">hh", request[4:8])
        if key == SASL_HANDSHAKE:
            client.sendall(answer(request, struct.pack(">hih5s", 0, 1, 5, b"PLAIN")))
        elif key == SASL_AUTHENTICATE:
            welcome = request.endswith(login)
            verdict = struct.pack(">hhi", 0 if welcome else AUTHENTICATION_FAILED, -1, 0)
            client.sendall(answer(request, verdict + bytes(8 * version)))
        elif welcome or key == API_VERSIONS:
            broker.sendall(request)
            client.sendall(frame_from(answers))
        else:
            return


@contextmanager
def guarded_broker(folder, username, password):
    """Gives its address. certificate.pem and key.pem, in the folder, serve both ends."""
    file, context = certificate(folder)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(file)
    inner = free_port()

    class Front(BaseRequestHandler):
        def handle(self):
            with (
                suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as client,
                socket.create_connection(("127.0.0.1", inner)) as broker,
            ):
                pass_on(client, broker, f"\0{username}\0{password}".encode())

    with ThreadingTCPServer(("127.0.0.1", 0), Front) as front:
        front.daemon_threads, port = True, front.server_address[1]
        threading.Thread(target=front.serve_forever, args=[0.05], daemon=True).start()
        with running(tansu_command(inner, port), folder / "tansu.log") as broker:
            broker.wait_for_port(inner)
            yield f"127.0.0.1:{port}"
        front.shutdown()
