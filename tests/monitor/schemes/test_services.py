"""A scheme gives the same numbers by every way in, and files are read as the service says."""

from datetime import date

import pytest

from monitor.demo.records import extract
from monitor.settings import load_settings
from tests.support.builders import status_of_files, write_settings
from tests.support.schemes import JANUARY, notices_in, scheme_of
from tests.support.servers import mortmon

END = date(2022, 12, 31)
MAPPING = JANUARY + '[census.columns]\nannual_amount = "Gross PA"\n'
DATED = ["--extract-date", END]


@pytest.fixture
def book(tmp_path):
    rows = extract(scheme_of(1500, start=date(2020, 1, 1)), END)
    rows.rename({"Gross Pension": "Gross PA"}).write_csv(tmp_path / "book.csv")
    return tmp_path / "book.csv"


def replayed(book, config):
    return status_of_files([book], load_settings(config), None, END)


def test_ingest_reads_files_as_the_service_says(book, servers, tmp_path):
    config = write_settings(tmp_path, MAPPING + f"[census]\nextract_date = {END}")
    service = servers.serve(config)
    mortmon("ingest", "--to", service.url, book)
    assert service.whole_status() == replayed(book, config)

    (other := tmp_path / "other").mkdir()
    rival = write_settings(other, '[census.columns]\nannual_amount = "Dependant %"')
    refusal = mortmon("ingest", "--to", service.url, "--config", rival, book, code=2).stderr
    assert "census.columns.annual_amount" in refusal

    # The date in the service's settings is that of its first extract, and not of this one.
    later = extract(scheme_of(1500, start=date(2020, 1, 1)), date(2023, 3, 31))
    later.rename({"Gross Pension": "Gross PA"}).write_csv(book)
    assert "the file's date" in mortmon("ingest", "--to", service.url, book).stderr


def test_workers_refuse_a_file_that_was_read_without_their_columns(book, servers, tmp_path):
    config, broker = write_settings(tmp_path, MAPPING), servers.broker()
    target = ["--to", f"kafka://{broker.address}"]
    mortmon("ingest", *target, *DATED, book)
    worker = servers.worker(config, broker.address).ready()
    found = worker.settled_status()
    assert "census.columns.annual_amount" in notices_in(found)["held_file"]
    assert (found["book"]["lives"], worker.metric("mortmon_held_files")) == (0, 1)

    mortmon("ingest", *target, *DATED, "--config", config, book)
    assert worker.settled_status() == replayed(book, config)
    assert worker.metric("mortmon_held_files") == 0


def test_and_flag_one_that_was_read_without_another_of_their_settings(book, servers, tmp_path):
    config, broker = write_settings(tmp_path, '[files]\nnull_words = ["tbc"]'), servers.broker()
    worker = servers.worker(config, broker.address).ready()
    mortmon("ingest", "--to", f"kafka://{broker.address}", *DATED, book)
    found = worker.settled_status()
    assert found["book"]["lives"] and "files.null_words" in notices_in(found)["doubted_file"]
    worker.stop()
    assert servers.worker(config, broker.address, "new").ready().settled_status() == found


def test_a_drop_folder_gives_the_same_and_keeps_dated_changes(book, servers, tmp_path):
    config = write_settings(tmp_path, MAPPING + '[census]\ndated_changes = ["Gross PA"]')
    (drop := tmp_path / "drop").mkdir()
    (drop / f"book-{END}.csv").write_text(book.read_text())
    worker = servers.worker(config, servers.broker().address, watch=drop).ready()
    worker.wait_for("the extract", lambda: worker.messages("kind=file"))
    before, expected = worker.settled_status(), replayed(book, config)
    for name in ("cohorts", "capital", "reconciliation"):
        assert before[name] == expected[name]

    # The last row is of a living survivor, whose pension is now ten times as large.
    head, last = book.read_text().rstrip().rsplit("\n", 1)
    cells = last.split(",")
    cells[9] = str(float(cells[9]) * 10)
    (drop / "book-2023-01-31.csv").write_text(f"{head}\n{','.join(cells)}\n")
    worker.wait_for("the next extract", lambda: len(worker.messages("kind=file")) == 2)
    assert worker.messages("kind=file")[1]["changes"]["changed"] == 1
    assert worker.settled_status(END)["cohorts"] == before["cohorts"]
