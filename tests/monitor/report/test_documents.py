"""The report's content, read back from its HTML."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hatchling.builders.wheel import WheelBuilder
from hypothesis import given
from hypothesis import strategies as st

from monitor.alarms.changes import called_for
from monitor.alarms.record import Record
from monitor.alarms.stale_feeds import SILENT_SECONDS, FeedWatch
from monitor.dates import parse_date, to_day
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.report.axes import Scale
from monitor.report.documents import filling, report
from monitor.report.markup import tag
from monitor.report.past_capital import past_capital
from monitor.report.view import View
from monitor.report.writing import check_target
from monitor.results.status import status
from monitor.runtimes.replay import replay
from tests.support.builders import (
    death,
    heartbeat,
    immortals,
    messy_book,
    policy,
    read_file,
    reading_of,
    settings_with,
)

DOWN = [{"name": "longevity", "rho": 0.85, "threshold": 5.0}]


def view_of(reading, record=None, **replaced):
    return View(reading, status(reading) | replaced, past_capital(reading), record)


def parsed(html):
    body = re.search("<main>.*</main>", html, re.DOTALL)
    closed = re.sub("(<input[^>]*)>", r"\1/>", body[0] if body else f"<main>{html}</main>")
    return ElementTree.fromstring(closed)


def text(element):
    return "".join(element.itertext())


def rows(page, section):
    found = page.findall(f".//*[@id='{section}']//tbody/tr")
    return [{cell.get("data-heading"): text(cell) for cell in row} for row in found]


def points(path):
    """From the chart's bottom left corner."""
    moves = np.array(re.findall(r"(-?\d+),(-?\d+)", path.get("d")), dtype=int)
    return [(x, 10_000 - y) for x, y in moves.cumsum(axis=0).tolist()]


def number(shown):
    value = float(shown.replace(",", "").replace("\N{MINUS SIGN}", "-").rstrip("%"))
    return value / 100 if shown.endswith("%") else value


@pytest.fixture(scope="module")
def messy():
    view = view_of(reading_of([*messy_book(1500), heartbeat("2022-12-31")]))
    html = report(view)
    return view.status, parsed(html), html


def test_the_figures_are_the_statuses_and_the_nearest_to_alarm_comes_first(messy):
    found, page, _ = messy
    by_deaths = {(c["lives"], c["deaths"]): c for c in found["cohorts"]}
    shown, order = rows(page, "cohorts"), []
    assert len(shown) == len(by_deaths) == len(found["cohorts"])
    for row in shown:
        cohort = by_deaths[number(row["Lives"]), number(row["Deaths"])]
        assert number(row["Expected"]) == pytest.approx(cohort["expected"], abs=0.05)
        ratios = [row["A/E"], row["Posterior"], *row["95% interval"].split("\N{EN DASH}")]
        posterior = [cohort["posterior"]["mean"], *cohort["posterior"]["interval"]]
        assert [*map(number, ratios)] == pytest.approx(
            [cohort["actual_to_expected"], *posterior], abs=0.0005
        )
        detectors = cohort["detectors"].values()
        order.append(max((bool(d["first_alarm"]), d["value"] / d["threshold"]) for d in detectors))
        assert (row["Towards alarm"] == "Alarm") == order[-1][0]
    assert order == sorted(order, reverse=True) and order[0][0] and not order[-1][0]
    bases = [found["capital"], found["capital"]["experience_adjusted"]]
    for row, basis in zip(rows(page, "capital"), bases, strict=True):
        assert [number(row[n]) for n in ("Best estimate", "SCR", "Risk margin")] == pytest.approx(
            [basis["best_estimate"], *basis["standard"].values()], abs=0.5
        )


def test_the_report_says_what_it_rests_on_and_names_no_life(messy):
    found, page, html = messy
    head = text(page.find("header"))
    assert "31 Dec 2022" in head and found["settings_fingerprint"] in head and "1983 GAM" in head
    assert page[1].get("id") == "summary"
    assert "<script" not in html and "<button" not in html
    assert not re.search(r"\bp\d+\b|\b19[2-5]\d\b", text(page))
    targets = {f"#{each.get('id')}" for each in page.iter()}
    assert {each.get("href") for each in page.iter("a")} <= targets


def test_the_drawn_line_crosses_the_drawn_threshold_at_the_alarm_and_keeps_its_peak():
    """Twenty years of days, with deaths on only one of them."""
    events = [policy(f"p{n}", birth_date="1960-01-01") for n in range(2000)]
    events += [death(f"p{n}", "2031-03-07") for n in range(60)]
    settings = settings_with('[[detectors]]\nname = "up"\nrho = 1.5\nthreshold = 12')
    view = view_of(reading_of(events, "2039-12-31", settings))
    assert view.whole["detectors"]["up"]["first_alarm"] == "2031-03-07"
    peak = reading_of(events, "2031-03-07", settings).cohorts[0].signals["up"].value
    chart = parsed(report(view)).find(".//*[@id='cohort=all']//figure")
    line, threshold = (
        points(path)
        for path in (chart.find(f".//*[@class='line {n}']") for n in ("main fine", "threshold"))
    )
    crossing = next(x for x, y in line if y >= threshold[0][1])
    days = to_day(parse_date("2031-03-07")) - view.watch.first_day + 1
    assert crossing == round(10_000 * days / 7305)
    assert number(chart.find(".//circle").get("cx")) == pytest.approx(crossing / 10_000)
    assert max(y for _, y in line) / threshold[0][1] == pytest.approx(peak / 12, rel=1e-3)
    assert "Alarm 7 Mar 2031" in text(chart)


@pytest.mark.parametrize(
    ("events", "as_of", "more", "headline"),
    [
        ([], None, {}, "Nothing is judged yet"),
        ([], "2020-06-01", {}, "Nothing is judged yet"),
        ([policy("a")], None, {}, "Nothing is judged yet"),
        ([policy("a"), heartbeat("2020-01-01")], None, {}, "No cohort is in alarm"),
        ([policy("a"), death("a", "2020-02-01")], None, {"detectors": []}, "No detector is set"),
        ([policy("a")], "2020-12-31", {}, "No alarm, but the data are behind"),
        ([policy("a")], "2199-12-31", {}, "2 alarms"),
        ([*immortals(), heartbeat("2020-12-31")], None, {}, "2 alarms, in 1 cohort and the whole"),
    ],
)
def test_small_books(events, as_of, more, headline):
    reading = reading_of(events, as_of, settings_with(**{"detectors": DOWN} | more))
    for html in (report(view_of(reading)), filling(view_of(reading, Record()), None)):
        page = parsed(html)
        assert text(page.find(".//*[@id='summary']/h2")).startswith(headline)
        assert all(notice["message"] in text(page) for notice in status(reading)["notices"])
        assert not re.search(r"\b(nan|inf)\b", html)


def test_half_a_book_gives_no_comfort():
    reading = reading_of([policy("a"), heartbeat("2020-03-01")])
    summary = parsed(filling(view_of(reading, Record(), catching_up=True), None))[1]
    assert text(summary[0]).startswith("Catching up") and "behind" in text(summary[1])


def test_a_feed_that_is_silent_by_the_calendar_gives_no_comfort():
    reading, watch = reading_of([policy("a"), heartbeat("2020-03-01")]), FeedWatch()
    watch.called_for(Record(), reading, 0)
    record = Record(watch.called_for(Record(), reading, SILENT_SECONDS))
    page = parsed(filling(view_of(reading, record), None))
    assert "behind" in text(page[1][0]) and "silent since 2020-03-01" in text(page[1])
    assert rows(page, "quality")[0]["Death feed"] == "adminStale"


def test_an_alarm_shows_whether_the_status_has_it_or_the_record_or_both():
    early, late = (reading_of(immortals(), day) for day in ("2020-02-01", "2020-12-31"))
    raised = Record(called_for(Record(), late))
    for reading, record, state, level in [
        (late, Record(), "Not raised yet", "0.0%"),
        (late, raised, "Acknowledge", "0.0%"),
        (early, raised, "Acknowledge", "\N{EN DASH}"),
    ]:
        shown = rows(parsed(filling(view_of(reading, record), None)), "alarms")
        assert [(row["State"], row["Level since"]) for row in shown] == [(state, level)] * 2


def test_a_passing_shock_is_not_told_as_a_lasting_change(tmp_path):
    deaths = {2020: 1300, 2021: 850, 2022: 850}
    table = "".join(f"{year},70,M,{n},100000\n" for year, n in deaths.items())
    cells, _ = read_file(tmp_path / "x.csv", f"year,age,sex,deaths,exposure\n{table}")
    flat = {"law": "gompertz", "b": 0.01, "c": 1.0000001}
    up = [{"name": "up", "rho": 1.2, "threshold": 5.0}]
    settings = settings_with(basis={"male": flat, "female": flat}, detectors=up)
    page = parsed(report(view_of(replay(settings, [Batch(cells)]).reading)))
    assert "no clear, lasting change" in text(page[1]) and "seems" not in text(page[1])
    assert page.find(".//*[@id='capital']") is None


def test_with_200_cohorts_the_page_ranks_all_and_draws_one():
    events = [policy(f"p{n}", attributes={"scheme": f"s{n}"}) for n in range(200)]
    reading = reading_of(events, "2020-12-31", settings_with('[cohorts]\nby = ["scheme"]'))
    html = filling(View(reading, status(reading), [], Record()), "scheme=s77")
    page = parsed(html)
    assert len(page.find(".//nav")) == 201 and len(html) < 300_000
    assert [text(each) for each in page.findall(".//article/h3")] == ["scheme: s77"]


def test_weekly_deaths_in_england_and_wales_peak_in_the_pandemic(shared, tmp_path):
    cells, _ = read_file(shared / "data/hmd/GBRTENWstmfout.csv")
    settings = settings_with("[cohorts]\nby = []")
    page = parsed(filling(view_of(replay(settings, [Batch(cells)]).reading, Record()), "all"))
    hints = re.findall(r"(\d+ \w+ \d+) to [^:]*: ([\d,.]+) deaths", "\n".join(page.itertext()))
    assert len(hints) == 208
    assert max(hints, key=lambda hint: number(hint[1]))[0] == "13 Apr 2020"


@given(st.text(st.characters(exclude_characters="\t\n\r\ufffe\uffff")))
def test_any_text_stays_text(written):
    element = ElementTree.fromstring(tag("p", [written], title=written).encode())
    assert not len(element) and text(element) == element.get("title")
    assert all(a in (b, "\ufffd") for a, b in zip(text(element), written, strict=True))


def test_no_text_can_reverse_its_neighbours_or_break_the_encoding():
    assert tag("p", "a\u202eb\ud800") == "<p>a\ufffdb\ufffd</p>"


@given(st.floats(-1e12, 1e12), st.floats(1e-3, 1e12))
def test_a_scale_holds_its_values_and_labels_them_apart(low, width):
    high = max(low, 0) + width
    for scale in (Scale.over(min(low, 0), high), Scale.by_roots(high)):
        assert -1e-8 <= scale.place(0) <= scale.place(high) <= 1 + 1e-8
        assert scale.ticks == sorted(scale.ticks)
        assert 2 <= len({*map(scale.label, scale.ticks)}) == len(scale.ticks) <= 8


@pytest.mark.parametrize(("name", "why"), [("book.csv", "end in .html"), ("a/b.html", "no folder")])
def test_a_report_is_not_written_over_an_input_or_into_nowhere(tmp_path, name, why):
    with pytest.raises(InputError, match=why):
        check_target(tmp_path / name)


def test_the_assets_ship_in_the_wheel():
    root = Path(__file__).parents[3]
    assets = {path.relative_to(root) for path in (root / "monitor/report/assets").iterdir()}
    shipped = {Path(f.distribution_path) for f in WheelBuilder(str(root)).recurse_included_files()}
    assert len(assets) == 3 and assets <= shipped
