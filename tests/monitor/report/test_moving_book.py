import asyncio

from monitor.results.status import status
from monitor.runtimes.serve import Standalone
from monitor.service.entry import Entry
from monitor.service.state import State
from monitor.service.store import Store
from monitor.web import page
from tests.support.builders import batch_of, death, heartbeat, immortals, settings_with


class Overtaken(Standalone):
    """Events arrive between each reading and its status."""

    def _status(self, reading, simulate):
        self.state.apply(Entry(batch_of([death("p1", "2020-06-01"), b"{bad"])))
        return super()._status(reading, simulate)


def test_the_figures_notices_and_charts_are_of_one_reading(tmp_path):
    service = Overtaken(State(settings_with(), Store(tmp_path)))
    service.held_files["june.csv"] = "it is unclear"
    service.state.apply(Entry(batch_of([*immortals(), heartbeat("2020-12-31")])))
    view = asyncio.run(page._read(service))
    service.close()
    service.state.store.close()
    assert (view.whole["deaths"], service.state.read().cohorts[0].deaths) == (0, 1)
    assert view.status["cohorts"] == status(view.reading)["cohorts"]
    codes = {notice["code"] for notice in view.status["notices"]}
    assert "held_file" in codes and "rejected" not in codes
