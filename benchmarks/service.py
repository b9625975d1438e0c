"""The worker's speed and memory on a real broker, beside Quix Streams. Linux only.

python benchmarks/service.py [LIVES...]    default: 1000000 10000000
"""

import asyncio
import json
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import books
import numpy as np
import polars as pl
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from monitor.demo.processes import DIRECT, MORTMON, free_port, running, tansu_command
from monitor.settings.kafka import Kafka

PEERS = os.environ.get("MORTMON_PEERS_PYTHON", ".venv-peers/bin/python")
DEATHS_TIMED = 200
IDLE_SECONDS = 20


def events_of(census):
    """The lines for each input topic."""

    def lines(rows, kind, recorded, *fields):
        event = pl.struct(
            pl.lit(kind).alias("type"),
            (pl.lit(kind[0]) + pl.col("policy_id")).alias("event_id"),
            (recorded.cast(pl.String) + "T09:30:00Z").alias("recorded_at"),
            pl.lit("admin").alias("source"),
            "policy_id",
            *fields,
        )
        return rows.select(event.struct.json_encode().cast(pl.Binary)).to_series()

    terms = ["birth_date", "sex", "start_date", "end_date", "annual_amount"]
    scheme = pl.struct("scheme").alias("attributes")
    dead = census.drop_nulls("date_of_death")
    late = pl.col("date_of_death") + pl.duration(days=pl.col("policy_id").hash() % 40)
    return {
        "policies": lines(census, "policy", pl.col("start_date"), *terms, scheme),
        "deaths": lines(dead, "death", pl.min_horizontal(late, books.AS_OF), "date_of_death"),
    }


async def produce(address, events):
    """One event a record. A few keys, which makes the peer's state as cheap as it can be."""
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    await admin.start()
    # The peer asks for these, and tansu has no defaults.
    kept = {"retention.ms": "86400000", "retention.bytes": "-1"}
    await admin.create_topics(
        [
            NewTopic(f"mortality.{name}", Kafka().partitions, 1, topic_configs=kept)
            for name in events
        ]
    )
    await admin.close()
    async with AIOKafkaProducer(bootstrap_servers=address, max_batch_size=900_000) as producer:
        for topic, lines in events.items():
            for turn, some in enumerate(lines.to_frame().iter_slices(1000)):
                batch, partition = producer.create_batch(), turn % Kafka().partitions
                for line in some.to_series():
                    assert batch.append(key=b"%d" % partition, value=line, timestamp=None)
                await (await producer.send_batch(batch, f"mortality.{topic}", partition=partition))


class Worker:
    def __init__(self, child, port):
        self.child, self._url = child, f"http://127.0.0.1:{port}"

    def get(self, path, body=None):
        with DIRECT.open(self._url + path, body, timeout=600) as answer:
            return answer.read().decode()

    def metric(self, name):
        found = re.search(rf"^mortmon_{re.escape(name)} (.*)$", self.get("/metrics"), re.MULTILINE)
        return found and float(found[1])

    def results(self):
        return len(json.loads(self.get("/v1/messages?kind=capital"))["messages"])

    def until(self, what, probe):
        self.child.wait_for(what, probe, 3600)
        return time.perf_counter()

    def until_logged(self, words):
        return self.until(words, lambda: words in self.child.log.read_text())

    def peak_gigabytes(self):
        status = Path(f"/proc/{self.child.process.pid}/status").read_text()
        return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e9

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.child.process.pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def worker_on(address, folder, config):
    port, log = free_port(), folder / "worker.log"
    log.unlink(missing_ok=True)
    options = ["--config", config, "--data", folder / "state", "--port", port, "--broker", address]
    with running([*MORTMON, "worker", *map(str, options)], log) as child:
        yield Worker(child, port)


def intake_seconds(worker, lives):
    """From its first partition, through to a status of the whole book."""
    began = worker.until("partitions", lambda: worker.metric("assigned_partitions"))
    worker.until_logged("caught up with Kafka")
    status = json.loads(worker.get("/v1/status"))
    assert (status["catching_up"], status["book"]["lives"]) == (False, lives)
    return time.perf_counter() - began


def idle_share(worker):
    worker.until("capital", worker.results)
    time.sleep(10)
    before = worker.cpu_seconds()
    time.sleep(IDLE_SECONDS)
    return (worker.cpu_seconds() - before) / IDLE_SECONDS


async def latencies(address, worker, living):
    """Each death is sent alone, and capital is asked for all the while."""
    total, seconds = 'cohort_deaths{cohort="all"}', []
    async with AIOKafkaProducer(bootstrap_servers=address) as producer:
        for life in living:
            worker.get("/v1/capital", b"")
            death = {"type": "death", "event_id": f"t{life}", "policy_id": life, "source": "admin"}
            death |= {"recorded_at": f"{books.AS_OF}T12:00:00Z", "date_of_death": str(books.AS_OF)}
            before, began = worker.metric(total), time.perf_counter()
            await producer.send_and_wait("mortality.deaths", json.dumps(death).encode())
            while worker.metric(total) == before:
                await asyncio.sleep(0.02)
            seconds.append(time.perf_counter() - began)
    return seconds


def measure(lives, folder, in_full):
    """Gives the seconds of intake, and whether each target was met."""
    met = {}
    census, port = books.census(lives), free_port()
    address, config = f"127.0.0.1:{port}", books.write_settings(folder / "settings.toml")
    living = census.filter(pl.col("date_of_death").is_null(), pl.col("end_date").is_null())
    living, events = living["policy_id"][:DEATHS_TIMED].to_list(), events_of(census)
    count = sum(map(len, events.values()))
    print(f"{lives:,} lives, {count:,} events")
    with running(tansu_command(port), folder / "tansu.log") as broker:
        broker.wait_for_port(port)
        asyncio.run(produce(address, events))
        del census, events
        if in_full:
            peer = [PEERS, Path(__file__).with_name("quix_count.py"), address, count, folder]
            counting = float(subprocess.check_output([*map(str, peer)], timeout=600))
            print(f"  Quix Streams, counting      {counting:6.1f} s  {count / counting:,.0f}/s")
        with worker_on(address, folder, config) as worker:
            intake = intake_seconds(worker, lives)
            print(f"  Kafka through to status     {intake:6.1f} s  {count / intake:,.0f}/s")
            print(f"  idle                        {(idle := idle_share(worker)):6.1%} of a core")
            met["idle under 3%"], peak = idle < 0.03, worker.peak_gigabytes()
            print(f"  peak memory                 {peak:6.2f} GB")
        size = (folder / "state" / "state.sqlite").stat().st_size
        print(f"  state file                  {size / 1e9:6.2f} GB")

        config.write_text(config.read_text() + "\n[capital.internal]\n")
        began = time.perf_counter()
        with worker_on(address, folder, config) as worker:
            listening = worker.until_logged("listening")
            ready = worker.until("readiness", lambda: worker.get("/readyz"))
            print(f"  restart                     {listening - began:6.1f} s", end="")
            print(f"  and {ready - listening:.1f} s to rejoin")
            results = worker.results()
            worker.until("a capital run", lambda: worker.results() > results)
            if in_full:
                seconds = asyncio.run(latencies(address, worker, living))
                median, p99 = np.quantile(seconds, [0.5, 0.99])
                runs = worker.results() - results - 1
                print(f"  one death to /metrics       {p99:6.2f} s  at p99", end="")
                print(f", median {median:.2f} s, during {runs} capital runs")
                met["as fast as Quix Streams"] = intake <= counting
                met["a restart under 5 s"] = listening - began < 5
                met["a death to /metrics under 1 s"] = p99 < 1
            met["under 4 GB"] = max(peak, worker.peak_gigabytes()) < 4
            print(f"  peak, with internal model   {worker.peak_gigabytes():6.2f} GB")
    return intake, met


def help_seconds():
    began = time.perf_counter()
    subprocess.run([*MORTMON, "--help"], check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    helping = statistics.median(help_seconds() for _ in range(9))
    print(f"mortmon --help  {helping:.2f} s")
    sizes, times = [int(each) for each in sys.argv[1:]] or [1_000_000, 10_000_000], []
    targets = {"--help under 0.3 s": helping < 0.3}
    for size in sizes:
        with tempfile.TemporaryDirectory() as scratch:
            seconds, met = measure(size, Path(scratch), in_full=not times)
        times.append(seconds)
        if size != sizes[0]:
            print(f"  time against the first size {seconds / times[0]:6.1f} times")
            met["time within 1.2 times its share"] = seconds / times[0] <= 1.2 * size / sizes[0]
        targets |= {f"{name}, at {size:,} lives": held for name, held in met.items()}
    print(
        "", *(f"{'Met' if held else 'MISSED'}: {name}" for name, held in targets.items()), sep="\n"
    )
    sys.exit(not all(targets.values()))
