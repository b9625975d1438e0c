"""What is drawn for a past day is what the status gave on that day."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.cohort_keys import cohort_id
from monitor.dates import iso, parse_date, to_day
from monitor.readers.batch import Batch
from monitor.report.past_capital import past_capital
from monitor.report.paths import detector_path, posterior_path
from monitor.report.periods import periods
from monitor.report.thinning import STRETCHES, worth_drawing
from monitor.results.evidence import Restart
from monitor.results.status import status
from monitor.runtimes.replay import replay
from tests.support import plain_book
from tests.support.builders import assert_matches, read_file, settings_with

START, NOW = to_day(date(2020, 1, 1)), to_day(date(2023, 11, 20))
EVERY_KIND = """
[cohorts]
by = ["sex"]
[seasons]
amplitude = 0.1
hemisphere = "north"
[dispersion]
factor = 1.3
[[exclude]]
start = 2020-04-01
end = 2020-05-31
[[detectors]]
name = "down"
rho = 0.8
threshold = 3
head_start = 1
[[detectors]]
name = "up"
rho = 1.25
false_alarm_years = 2
false_alarm_scope = "book"
head_start = 9
[[detectors]]
name = "amounts"
rho = 1.25
by = "amounts"
threshold = 3
[[detectors]]
name = "any"
direction = "both"
threshold = 3
"""
RESTARTS = {
    cohort_id({}): (Restart("down", START + 500, 0.9), Restart("any", START + 900, None)),
    cohort_id({"sex": "M"}): (Restart("up", START + 300, None), Restart("down", NOW, None)),
}


@pytest.fixture(scope="module")
def book():
    return plain_book.reported_late(plain_book.simulate(settings_with(), 4000))


def read(book, settings, day=NOW):
    return replay(settings, [Batch(book)], day, NOW, RESTARTS).reading


def paths(reading):
    for cohort in reading.cohorts:
        own = RESTARTS.get(cohort_id(cohort.key), ())
        for detector in reading.settings.detectors:
            yield cohort, detector.name, detector_path(cohort, detector, reading.watch, own)


@pytest.mark.parametrize(
    "prior", [{}, {"half_life_years": 0.1}, {"half_life_years": 2, "shared": [{"name": "all"}]}]
)
def test_each_day_of_a_path_is_the_reading_of_that_day(book, prior):
    settings = settings_with(EVERY_KIND, prior=prior)
    now = read(book, settings)
    drawn = list(paths(now))
    for day in (0, 120, 499, 501, 1000):
        then = read(book, settings, START + day)
        signals = [found for cohort in then.cohorts for found in cohort.signals.values()]
        for (_, _, path), found in zip(drawn, signals, strict=True):
            assert path.values[day] == pytest.approx(found.value, abs=1e-9)
            assert path.thresholds[day] == pytest.approx(found.threshold)
        for cohort, earlier in zip(now.cohorts, then.cohorts, strict=True):
            alpha, beta = posterior_path(now, cohort)
            assert (alpha[day], beta[day]) == pytest.approx(tuple(vars(earlier.posterior).values()))


@pytest.mark.parametrize("method", ["none", "estimated", "cautious"])
def test_a_path_first_reaches_its_threshold_on_the_day_of_the_alarm(book, method):
    if method == "cautious":
        book = book.with_columns(recorded_at=pl.lit(NOW * 86_400_000_000))
    delay = "none" if method == "none" else "estimated"
    reading = read(book, settings_with(EVERY_KIND, reporting={"delay": delay}))
    assert reading.late.method == method
    alarms = []
    for cohort, name, path in paths(reading):
        since, found = max(path.fresh_starts, default=0), cohort.signals[name]
        reached = since + np.flatnonzero((path.values >= path.thresholds)[since:])
        assert (START + reached[0] if len(reached) else None) == found.first_alarm
        alarms.append(found.first_alarm)
    assert None in alarms and any(alarms)


def test_incomplete_months_and_past_capital_are_the_statuses(book):
    settings = settings_with("[prior]\nhalf_life_years = 3", reporting={"delay": "estimated"})
    now = read(book, settings)
    whole, sums = now.cohorts[0].series, {}
    for day, pair in enumerate(zip(whole.seen.expected, whole.full, strict=True), START):
        sums[iso(day)[:7]] = sums.get(iso(day)[:7], 0) + np.array(pair)
    months = {month: seen / full for month, (seen, full) in sums.items() if seen < 0.999 * full}
    assert months and status(now)["reporting"]["completeness"] == pytest.approx(months)
    past = past_capital(now)
    assert [each["as_of"] for each in past[:2]] == ["2020-06-30", "2020-12-31"]
    for each in past[::3]:
        then = read(book, settings, to_day(parse_date(each["as_of"])))
        assert_matches(status(then)["capital"], each)


@given(st.integers(1, 30_000), st.integers(0, 99), st.floats(0, 1, exclude_max=True))
def test_thinning_keeps_every_peak_and_the_alarm(days, seed, where):
    values, alarm = np.random.default_rng(seed).standard_cauchy(days), int(where * days)
    kept = worth_drawing(values, [alarm])
    assert {0, days - 1, alarm, max(alarm - 1, 0), values.argmax(), values.argmin()} <= set(kept)
    assert len(kept) <= 2 * STRETCHES + 4
    # Within a stretch of any day, something as high is drawn, and something as low.
    for day in range(0, days, 1 + days // 50):
        near = values[kept[np.abs(kept - day) <= days / STRETCHES + 1]]
        assert near.min() <= values[day] <= near.max()


@pytest.mark.parametrize(
    ("column", "labels", "name", "ends"),
    [
        ("year", [2020, 2021, 2023], "year", ["2020-12-31", "2021-12-31", "2022-12-31"]),
        ("month", ["2020-01", "2020-02", "2020-03"], "period", ["2020-01-31", "2020-02-29"]),
        ("week", ["2020-W02", "2020-W03", "2020-W04"], "week", ["2020-01-12", "2020-01-19"]),
    ],
)
def test_grouped_experience_is_drawn_by_its_own_periods(tmp_path, column, labels, name, ends):
    rows = "".join(f"{label},70,M,{n},100\n" for n, label in enumerate(labels, 1))
    cells, _ = read_file(tmp_path / "x.csv", f"{column},age,sex,deaths,exposure\n{rows}")
    reading = replay(settings_with(), [Batch(cells)]).reading
    series = reading.cohorts[0].series
    called, edges = periods(reading, series)
    assert (called, [iso(START + edge - 1) for edge in edges[1:-1].tolist()]) == (name, ends)
    assert [n for n in np.add.reduceat(series.seen.deaths, edges[:-1]) if n] == [1, 2, 3]


def test_lives_beside_yearly_cells_are_drawn_by_the_year_and_valued_as_of_each_date(book, tmp_path):
    rows = "".join(f"{year},70,M,20,1000\n" for year in (2020, 2021, 2022))
    cells, _ = read_file(tmp_path / "x.csv", f"year,age,sex,deaths,exposure\n{rows}")
    both, settings = pl.concat([book, cells]), settings_with(EVERY_KIND)
    now = read(both, settings)
    assert [periods(now, cohort.series)[0] for cohort in now.cohorts] == ["year", "month", "year"]
    assert len(list(paths(now))) == 12
    for each in past_capital(now)[:2]:
        then = read(both, settings, to_day(parse_date(each["as_of"])))
        assert_matches(status(then)["capital"], each)
