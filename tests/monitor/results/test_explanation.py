"""An alarm's words never contradict its detector, however long afterwards it is read."""

import pytest

from monitor.readers.batch import Batch
from monitor.report.writing import write_report
from monitor.results.status import status
from monitor.runtimes.replay import replay
from tests.support.builders import read_file, settings_with, status_of_files
from tests.support.cause_books import forces

SPIKE, DIP = [1, 1.5, *[0.9] * 8], [1, 0.5, *[1.1] * 8]


@pytest.mark.parametrize(
    ("looks_for", "levels", "words"),
    [
        ("rho = 1.15", SPIKE, "risen for a time"),
        ('direction = "both"', SPIKE, "risen for a time"),
        ("rho = 0.85", DIP, "fallen for a time"),
        ('direction = "both"', DIP, "fallen for a time"),
        ("rho = 1.15", [1, 1.5, *[0.94] * 8], "risen for a time"),
        ("rho = 1.15", [1, 1.5, *[1.1] * 8], "risen to 114%"),
        ('direction = "both"', [1, *[0.7] * 9], "fallen to 70%"),
    ],
)
def test_a_shock_that_has_passed_is_told_as_one(tmp_path, looks_for, levels, words):
    rows = "".join(
        f"2020-{month:02},80,M,{level * forces()[0, 80] * 10_000},10000\n"
        for month, level in enumerate(levels, 1)
    )
    cells, _ = read_file(tmp_path / "x.csv", f"month,age,sex,deaths,exposure\n{rows}")
    toml = f'[cohorts]\nby = []\n[[detectors]]\nname = "d"\n{looks_for}\nthreshold = 5\n'
    reading = replay(settings_with(toml), [Batch(cells)]).reading
    found = status(reading)
    alarm = found["cohorts"][0]["detectors"]["d"]["alarm"]
    assert words in alarm["text"] and alarm["direction"] == ("up" if "risen" in words else "down")
    write_report(tmp_path / "report.html", reading, found)
    opposite = "have fallen" if "risen" in words else "have risen"
    assert opposite not in (tmp_path / "report.html").read_text()


def test_the_pandemic_alarm_is_a_rise_years_later(shared):
    toml = """
    [cohorts]
    age_bands = [15, 65, 75, 85]
    [training]
    start = 2010-01-01
    end = 2018-12-31
    fit = ["level", "trend", "seasons", "dispersion"]
    """
    settings = settings_with(toml, start="2019-01-01")
    found = status_of_files([shared / "data/hmd/GBRTENWstmfout.csv"], settings)
    women = next(c for c in found["cohorts"] if c["key"] == {"sex": "F", "age_band": "85+"})
    detector = women["detectors"]["mortality"]
    assert detector["first_alarm"].startswith("2020-04") and detector["alarm"]["level"] < 1
    assert "risen for a time" in detector["alarm"]["text"]
