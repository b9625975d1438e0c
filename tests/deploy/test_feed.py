from datetime import date
from itertools import takewhile

import polars as pl
import pytest

from monitor import dates
from monitor.demo import book, feed
from monitor.errors import InputError
from monitor.readers.batch import Batch
from monitor.runtimes.replay import replay
from monitor.settings import load_settings
from tests.support.builders import settings_with
from tests.support.stack import ROOT


def sent_by(today, monkeypatch):
    monkeypatch.setattr(dates, "today", lambda: dates.to_day(today))
    settings = load_settings(ROOT / "deploy/mortmon/monitor.toml")
    return settings, dict(takewhile(lambda load: load[0] < dates.today(), feed.loads(settings)))


def test_the_feed_goes_on_past_the_demos_book_and_a_restart_repeats_it(monkeypatch):
    _, first = sent_by(date(2025, 2, 10), monkeypatch)
    settings, later = sent_by(date(2027, 1, 3), monkeypatch)
    assert list(map(dates.iso, later))[-3:] == ["2026-11-30", "2026-12-31", "2027-01-02"]
    before, after = (pl.concat(each.values()).filter(type="death") for each in (first, later))
    assert before.equals(after.head(len(before))) and after["life_id"].is_unique().all()

    # The monitor's own count is the independent check of the later years' mortality.
    then, now = (
        replay(settings, [Batch(pl.concat(later.values()))], dates.to_day(day)).reading.cohorts[1:]
        for day in (date(book.LAST_YEAR, 12, 31), date(2026, 12, 31))
    )
    for old, new in zip(then, now, strict=True):
        expected = (new.expected - old.expected) * (
            book.FALL.level if new.key == book.FALLING else 1
        )
        assert abs(new.deaths - old.deaths - expected) < 3.5 * expected**0.5 + 1, new.key


def test_simulated_lives_are_never_sent_to_a_real_book():
    with pytest.raises(InputError, match=r"reporting\.feeds"):
        feed.run_feed(settings_with(), "nowhere", 0)
