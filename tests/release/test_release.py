"""Whatever a release offered is still there. Never write its record again to make a test pass."""

import gzip
import json
import runpy
import tarfile
from pathlib import Path

import pytest

from tests.release import surface
from tests.support.builders import assert_matches

RECORDS = sorted(path.parent for path in Path(__file__).parent.glob("*/offered.json"))
each_release = pytest.mark.parametrize("record", RECORDS, ids=lambda record: record.name)
# The upgrade steps give this setting for the release's own capital on experience.
AS_RELEASED = {"fe24ac1": '[capital]\nexperience = "lives"\n'}
SMALL = {
    "australian_backtest": {},
    "capital_studies": {"scenarios": 2000},
    "loss_studies": {"draws": 40},
}


def unzipped(record, name):
    return gzip.decompress((record / f"{name}.gz").read_bytes())


@each_release
def test_its_commands_settings_routes_metrics_fields_and_engine_remain(record, tmp_path):
    now = surface.offered(unzipped(record, "events.jsonl").splitlines(), tmp_path)
    then = json.loads((record / "offered.json").read_text())
    assert all(then.values()) and then.keys() == now.keys()
    assert {kind: lost for kind in then if (lost := set(then[kind]) - set(now[kind]))} == {}


@each_release
def test_its_figures_on_a_fixed_book_remain(record, tmp_path):
    events, toml = unzipped(record, "events.jsonl").splitlines(), AS_RELEASED.get(record.name, "")
    then = json.loads(unzipped(record, "figures.json"))
    # Notices may be added, and the fingerprint follows the setting above.
    del then["replay"]["notices"], then["replay"]["settings_fingerprint"]
    assert_matches(surface.figures(events, tmp_path, toml), then, 1e-6)


@each_release
@pytest.mark.parametrize("name", SMALL)
def test_its_examples_run_as_they_stood(record, name, tmp_path, monkeypatch):
    monkeypatch.delenv("MORTMON_TEST_DATA", raising=False)
    with tarfile.open(record / "examples.tar.gz") as archive:
        assert sorted(archive.getnames()) == [f"{each}.py" for each in SMALL]
        (tmp_path / "example.py").write_bytes(archive.extractfile(f"{name}.py").read())
    runpy.run_path(str(tmp_path / "example.py"))["main"](tmp_path / "pictures", **SMALL[name])
    assert {path.read_bytes()[1:4] for path in (tmp_path / "pictures").iterdir()} == {b"PNG"}
