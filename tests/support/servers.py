"""Real brokers and services as child processes, all on loopback."""

import asyncio
import json
import os
import subprocess
import sysconfig
from contextlib import ExitStack
from pathlib import Path
from urllib.request import Request

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete
from prometheus_client.parser import text_string_to_metric_families

from monitor.demo.processes import DIRECT, MORTMON, Child, tansu_command
from monitor.runtimes.kafka.topics import Topics
from monitor.settings.kafka import Kafka
from tests.support.builders import lines
from tests.support.ports import free_port


def mortmon(*arguments, code=0, env=None):
    done = subprocess.run(
        [*MORTMON, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=240,
        env=os.environ | (env or {}),
    )
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


class Service(Child):
    def __init__(self, command, config, data, watch, env=None, port=None, launcher=MORTMON):
        self.port = port or free_port()
        token = (env or {}).get("MORTMON_ADMIN_TOKEN")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.url = f"http://127.0.0.1:{self.port}"
        options = ["--config", str(config), "--data", str(data), "--port", str(self.port)]
        options += ["--watch", str(watch)] if watch else []
        super().__init__([*launcher, *command, *options], data.with_suffix(".log"), env)

    def ready(self):
        self.wait_for("readiness", lambda: self.get("/readyz"))
        return self

    def get(self, path, body=None, method=None):
        request = Request(self.url + path, body, self.headers, method=method)
        with DIRECT.open(request, timeout=60) as response:
            return response.read().decode()

    def post(self, events):
        return json.loads(self.get("/v1/events", b"\n".join(lines(events))))

    def status(self, as_of=None):
        return json.loads(self.get("/v1/status" + (f"?as_of={as_of}" if as_of else "")))

    def whole_status(self):
        """The first that claims to cover the whole book."""

        def whole():
            status = self.status()
            return not status["catching_up"] and status

        return self.wait_for("the service to catch up", whole)

    def command(self, *arguments, **more):
        return mortmon(*arguments, "--url", self.url, **more)

    def settled_status(self, as_of=None):
        def settled():
            status = self.status(as_of)
            return not status["catching_up"] and self.metric("mortmon_lag_records") == 0

        # Twice, as tansu's end offsets only reach the start of the last batch.
        self.wait_for("the service to catch up", lambda: settled() and settled())
        return self.status(as_of)

    def messages(self, query=""):
        return json.loads(self.get(f"/v1/messages?{query}"))["messages"]

    def await_message(self, **wanted):
        def found():
            return next((m for m in self.messages() if wanted.items() <= m.items()), None)

        return self.wait_for(f"a message with {wanted}", found, 60)

    def metric(self, name, **labels):
        families = text_string_to_metric_families(self.get("/metrics"))
        samples = (sample for family in families for sample in family.samples)
        return next((s.value for s in samples if (s.name, s.labels) == (name, labels)), None)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Broker(Child):
    def __init__(self, kind, folder, port):
        self.port, self.address = port, f"127.0.0.1:{port}"
        # The binary itself: stopping its launcher would leave it running.
        binary = Path(sysconfig.get_path("platlib"), "noida_db", "noida-db")
        binary.chmod(0o755)
        noida = [str(binary), "start", "--only", "kafka"]
        noida += [
            "--host",
            "127.0.0.1",
            "--kafka-port",
            str(port),
            "--data-dir",
            str(folder / kind),
        ]
        super().__init__(tansu_command(port) if kind == "tansu" else noida, folder / f"{kind}.log")
        self.wait_for_port(port)

    def produce(self, events, topic=None):
        """One unkeyed record for each event, as an admin system would send them."""

        async def send():
            await Topics(Kafka()).create_inputs([self.address])
            async with AIOKafkaProducer(bootstrap_servers=self.address, linger_ms=5) as producer:
                sent = []
                for line in lines(events):
                    name = topic or ("policies" if b'"policy' in line.split(b",")[0] else "deaths")
                    sent.append(await producer.send(f"mortality.{name}", line))
                await asyncio.gather(*sent)

        asyncio.run(send())

    def records(self, topic):
        async def read():
            async with AIOKafkaConsumer(bootstrap_servers=self.address) as consumer:
                partition = TopicPartition(f"mortality.{topic}", 0)
                consumer.assign([partition])
                consumer.seek(partition, 0)
                records = []
                while fetched := await consumer.getmany(timeout_ms=700):
                    records += fetched[partition]
                return records

        return asyncio.run(read())

    def consume(self, topic):
        return [json.loads(r.value) | {"sent": r.timestamp} for r in self.records(topic)]

    def copy_journal(self, records):
        async def send():
            await Topics(Kafka()).create_all([self.address])
            async with AIOKafkaProducer(bootstrap_servers=self.address) as producer:
                for record in records:
                    await producer.send_and_wait("mortality.journal", record.value, record.key, 0)

        asyncio.run(send())

    def expire(self, topic, before=-1):
        """The records of its first partition, as retention would."""
        doomed = {TopicPartition(f"mortality.{topic}", 0): RecordsToDelete(before)}
        self._administer(lambda admin: admin.delete_records(doomed))

    def create(self, topic, configs):
        new = NewTopic(f"mortality.{topic}", 1, 1, topic_configs=configs)
        self._administer(lambda admin: admin.create_topics([new]))

    def delete(self, topic):
        self._administer(lambda admin: admin.delete_topics([f"mortality.{topic}"]))

    def _administer(self, work):
        async def run():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.address)
            await admin.start()
            try:
                await work(admin)
            finally:
                await admin.close()

        asyncio.run(run())


def compacted(records):
    """What Kafka's compaction keeps: the last record of each key, unless it is a tombstone."""
    last = {record.key: record for record in records}
    return [record for record in records if last[record.key] is record and record.value]


class Servers(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def broker(self, kind="tansu", port=None):
        return self._own(Broker(kind, self.folder, port or free_port()))

    def serve(self, config, data="state", watch=None, **more):
        return self._own(Service(["serve"], config, self.folder / data, watch, **more)).ready()

    def worker(self, config, address, data="state", watch=None, **more):
        return self._own(
            Service(["worker", "--broker", address], config, self.folder / data, watch, **more)
        )

    def _own(self, child):
        self.callback(child.stop)
        return child
