"""docker-compose.yml's services as local processes, with their own command lines and files.

Only these are swapped: paths, by the file's own mounts; addresses, for free ports on loopback;
the broker, for tansu; and intervals, for short ones.
"""

import json
import re
import shutil
import subprocess
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from monitor.demo.processes import DIRECT, MORTMON, Child
from tests.support.ports import free_port
from tests.support.servers import Servers, Service

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
_PROGRAMS = {"mortmon": MORTMON, "python": [sys.executable]}


def needs(*programs):
    for program in programs:
        if not shutil.which(program):
            pytest.skip(f"{program} is not installed; see .ci/run")


def copy_of_deployment(folder):
    """With new secrets, and never the user's own."""
    shutil.copytree(ROOT / "deploy", folder / "deploy", ignore=shutil.ignore_patterns("secrets"))
    shutil.copytree(ROOT / "docs", folder / "docs")
    shutil.copy(ROOT / "docker-compose.yml", folder)
    subprocess.run([folder / "deploy/make-secrets"], check=True, capture_output=True)
    return folder


def fetch(url):
    with DIRECT.open(url, timeout=30) as response:
        return response.read().decode()


def settled_time():
    """A recent moment whose scrapes and rules have all been stored."""
    return time.time() - 2


class Prometheus(Child):
    def query(self, expression, **when):
        """Each series's labels and its value, or with `start`, `end` and `step`, its values."""
        route = "query_range" if "step" in when else "query"
        answer = fetch(f"{self.url}/api/v1/{route}?{urlencode(when | {'query': expression})}")
        found = json.loads(answer)["data"]["result"]
        if "step" in when:
            return [(each["metric"], [float(v) for _, v in each["values"]]) for each in found]
        return [(each["metric"], float(each["value"][1])) for each in found]


class Worker(Service):
    def __init__(self, command, log, env):
        Child.__init__(self, command, log, env)
        self.headers = {
            "Authorization": "Bearer " + Path(env["MORTMON_ADMIN_TOKEN_FILE"]).read_text()
        }


class Receiver(ThreadingHTTPServer):
    """Keeps what is posted to it, by path."""

    def __init__(self):
        posted = self.posted = {}

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                posted.setdefault(self.path[1:], []).append(body)
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()


class Stack(Servers):
    def __init__(self, folder):
        super().__init__(copy_of_deployment(folder))
        self.ports = {name: free_port() for name in COMPOSE["services"]}
        self.receiver = self.enter_context(Receiver())
        self.callback(self.receiver.shutdown)

    def kafka(self):
        return self.broker(port=self.ports["kafka"])

    def deployed_worker(self, name):
        environment = COMPOSE["services"][name]["environment"]
        env = {variable: self.local(name, value) for variable, value in environment.items()}
        return self._start(name, Worker, env=env)

    def feed(self):
        return self._start("feed", Child)

    def prometheus(self):
        self._localise("prometheus", "deploy/prometheus/prometheus.yml")
        return self._start("prometheus", Prometheus, ["prometheus"])

    def alertmanager(self):
        """The two receivers that people must fill in post to `self.receiver`."""
        path = self._localise("alertmanager", "deploy/alertmanager/alertmanager.yml")
        settings = yaml.safe_load(path.read_text())
        for each in settings["receivers"]:
            if each["name"] in ("actuaries", "engineers"):
                each["webhook_configs"] = [{"url": f"{self.receiver.url}/{each['name']}"}]
        path.write_text(yaml.safe_dump(settings))
        assert "--cluster.listen-address=" in COMPOSE["services"]["alertmanager"]["command"]
        return self._start("alertmanager", Child, ["prometheus-alertmanager"])

    def command(self, name, words):
        first, *rest = (self.local(name, word) for word in words)
        return [*_PROGRAMS.get(first, [first]), *rest]

    def local(self, name, text):
        """What the text means inside that service's container, on this machine."""
        service, port = COMPOSE["services"][name], self.ports[name]
        places = {
            f"/run/secrets/{secret}": COMPOSE["secrets"][secret]["file"]
            for secret in service.get("secrets", [])
        }
        for outside, inside, *_ in (volume.split(":") for volume in service["volumes"]):
            places[inside] = outside
        swaps = {inside: str(self.folder / outside) for inside, outside in places.items()}
        swaps |= {"--host=0.0.0.0": "--host=127.0.0.1", "--pause=5": "--pause=0"}
        for peer, other in COMPOSE["services"].items():
            if set(other["networks"]) & set(service["networks"]):
                swaps[f"{peer}:{_inner_port(peer)}"] = f"127.0.0.1:{self.ports[peer]}"
        for start in ("0.0.0.0:", "127.0.0.1:", "--port="):
            swaps[f"{start}{_inner_port(name)}"] = f"{start.replace('0.0.0.0', '127.0.0.1')}{port}"
        pattern = "|".join(map(re.escape, sorted(swaps, key=len, reverse=True)))
        swapped = re.sub(rf"(?<!\w)({pattern})", lambda found: swaps[found[0]], text)
        # Whatever is missed must not be listened on or called.
        assert not re.search(rf"0\.0\.0\.0|({'|'.join(COMPOSE['services'])}):\d", swapped), swapped
        return swapped

    def _localise(self, name, file):
        path = self.folder / file
        quick = r"((?:scrape|evaluation|group)_(?:interval|timeout|wait)): \w+"
        path.write_text(re.sub(quick, r"\1: 1s", self.local(name, path.read_text())))
        return path

    def _start(self, name, kind, entrypoint=(), **more):
        command = [*entrypoint, *self.command(name, COMPOSE["services"][name]["command"])]
        child = self._own(kind(command, self.folder / f"{name}.log", **more))
        self.callback(child.process.kill)  # quicker than the orderly stop that follows
        child.address = f"127.0.0.1:{self.ports[name]}"
        child.url = f"http://{child.address}"
        return child


def _inner_port(name):
    service = COMPOSE["services"][name]
    listening = service.get("environment", {}).get("KAFKA_ADVERTISED_LISTENERS", "")
    return service.get("ports", [listening])[0].rpartition(":")[2] or "none"
