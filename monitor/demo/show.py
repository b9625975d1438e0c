"""The demo: stream the simulated book through a real service and tell what it says."""

import json
import signal
import sys
import tempfile
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from monitor.alarms.record import summary
from monitor.cohort_keys import cohort_name
from monitor.dates import MICROSECONDS_A_DAY, iso
from monitor.demo import book
from monitor.demo.processes import DIRECT, MORTMON, Child, free_port, running, tansu_command
from monitor.errors import ServiceError
from monitor.readers.batch import Batch
from monitor.results.reading import Json
from monitor.runtimes.ingest import ingest
from monitor.settings import Settings, load_settings

_HEADER = (
    f"{'As of':<12}{'Deaths':>7}{'Expected':>10}{'Posterior':>11}{'CUSUM':>8}{'Shortfall':>14}"
)


def run_demo(port: int, *, stay: bool) -> None:
    # As an exit, so that the children are stopped too.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mortmon-demo-")))
        config = folder / "monitor.toml"
        config.write_text(book.SETTINGS)
        port = port or free_port()
        url = f"http://127.0.0.1:{port}"
        command, target = _choose_service(stack, folder, url)
        options = ["--config", str(config), "--data", str(folder / "state"), "--port", str(port)]
        service = stack.enter_context(
            running([*MORTMON, *command, *options], folder / "service.log")
        )
        service.wait_for("the service", lambda: DIRECT.open(f"{url}/readyz", timeout=5).read())
        _say(f"The page at {url}/ draws what follows.")
        _stream(load_settings(config), service, url, target)
        if not stay:
            _say("\nTo look round the page and acknowledge the alarm, run `mortmon demo --stay`.")
            return
        _say(
            f"\nOpen {url}/ to see every cohort, and to acknowledge the alarm.\n"
            "/v1/status and /metrics are served too. Ctrl-C stops it."
        )
        try:
            service.process.wait()
        except KeyboardInterrupt:
            _say("Stopping.")


def _say(text: str) -> None:
    print(text, flush=True)


def _choose_service(stack: ExitStack, folder: Path, url: str) -> tuple[list[str], str]:
    """The service's command, and where to send events."""
    port = free_port()
    if (tansu := tansu_command(port)) is None:
        _say("No broker is installed (the `demo` extra has one), so this runs broker-free.")
        return ["serve"], url
    _say(f"Starting a Kafka broker (tansu) on 127.0.0.1:{port}, and a Faust worker on {url}.")
    stack.enter_context(running(tansu, folder / "broker.log")).wait_for_port(port)
    return ["worker", "--broker", f"127.0.0.1:{port}"], f"kafka://127.0.0.1:{port}"


def _get(url: str) -> Any:
    with DIRECT.open(url, timeout=60) as response:
        return json.load(response)


def _stream(settings: Settings, service: Child, url: str, target: str) -> None:
    _say(
        f"\nA simulated scheme has {book.MEMBERS:,} members, with tranches, spouses, deferred "
        "pensions\nand a rise each January. Large pensions live longer, but it dies about as "
        f"the table\nsays, until on {book.FALL.since} mortality in {cohort_name(book.FALLING)} "
        f"falls to {book.FALL.level:.0%}.\nThe monitor is not told, and hears of a typical death "
        f"{book.MEDIAN_DELAY_DAYS} days late.\n\n"
        "Below is that cohort, by half-year. It alarms when its CUSUM reaches "
        f"{settings.detectors[0].fixed_threshold:.2f}.\n"
        "Shortfall is the whole book's value on experience, less its value on the table.\n\n"
        f"{_HEADER}"
    )
    heard: list[Json] = []
    for sent in book.half_years(book.simulate(settings)):
        ingest(target, [Batch(sent)], settings.kafka)
        as_of = iso(sent["recorded_at"][-1] // MICROSECONDS_A_DAY)
        known = len(heard)
        status = _await_results(service, url, as_of, heard)
        _say(_row(status, heard[-1]))
        for message in heard[known:]:
            if message["kind"] == "alarm" or message.get("trigger") == "alarm":
                _say(
                    textwrap.fill(
                        summary(message), 96, initial_indent="  >> ", subsequent_indent=" " * 5
                    )
                )
    found = [m for m in heard if m["kind"] == "alarm" and m["cohort"] == book.FALLING]
    if not found:
        raise ServiceError("the monitor missed the fall")
    _say(
        f"\nThe alarm came on {found[0]['date']} and dated the change to "
        f"{found[0]['change_date']}; it was made on {book.FALL.since}."
    )


def _await_results(service: Child, url: str, as_of: str | None, heard: list[Json]) -> Json:
    """The status, once every alarm in it is announced and capital has followed."""

    def settled() -> Json | None:
        status: Json = _get(f"{url}/v1/status")
        after = heard[-1]["sequence"] if heard else 0
        heard.extend(_get(f"{url}/v1/messages?kind=alarm&kind=capital&after={after}")["messages"])
        alarmed = [c for c in status["cohorts"] if c["detectors"]["longevity"]["first_alarm"]]
        announced = [message["cohort"] for message in heard if message["kind"] == "alarm"]
        valued = heard and heard[-1]["kind"] == "capital" and heard[-1]["as_of"] == as_of
        current = status["as_of"] == as_of and not status["catching_up"]
        return (
            status if valued and current and all(c["key"] in announced for c in alarmed) else None
        )

    return service.wait_for(f"results as of {as_of}", settled)


def _row(status: Json, capital: Json) -> str:
    cohort = next(cohort for cohort in status["cohorts"] if cohort["key"] == book.FALLING)
    shortfall = capital["experience_adjusted"]["best_estimate"] - capital["best_estimate"]
    return (
        f"{status['as_of']:<12}{cohort['deaths']:>7,}{cohort['expected']:>10,.1f}"
        f"{cohort['posterior']['mean']:>11.3f}{cohort['detectors']['longevity']['value']:>8.2f}"
        f"{shortfall:>14,.0f}"
    )
