"""Ports that no other test can be given, even before anything listens on them."""

import os
import socket
from itertools import count

# A range for each pytest process, below those that the system hands out.
_PROCESS = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_PORTS = count(11_000 + 1000 * (_PROCESS % 20))


def free_port():
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
