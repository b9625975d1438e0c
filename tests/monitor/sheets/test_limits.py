import csv
import gzip
import io
import zipfile

import pytest
import xlsxwriter

from monitor import limits
from monitor.errors import InputError
from monitor.sheets.writing import write_csv
from tests.support.builders import batch_of, policy, read_file


def workbook_reaching(row, column):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write(0, 0, "x")
        sheet.write(row, column, "x")
    return file.getvalue()


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("a.csv.gz", lambda: gzip.compress(b"a" * 2**23) * 2000, "unpacks to over"),
        ("a.jsonl.gz", lambda: gzip.compress(b"a" * 2**23) * 2000, "unpacks to over"),
        ("a.xlsx", lambda: zipped(b" " * 2**27), "unpacks to over"),
        ("a.xlsx", lambda: workbook_reaching(1_000_000, 16_000), "the limits are"),
        ("a.csv", lambda: b"a" * 10**6, "longer than"),
        ("a.csv", lambda: b"a," * 3000, "more than 2,000 columns"),
        ("a.json", lambda: b"[" + b'{"a":' * 10**5, "no usable record"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, name, make, cause):
    with pytest.raises(InputError, match=cause):
        read_file(tmp_path / name, make())


def test_a_file_over_the_size_limit_is_not_opened(tmp_path):
    with (tmp_path / "a.csv").open("wb") as sparse:
        sparse.truncate(limits.LARGEST_FILE + 1)
    with pytest.raises(InputError, match="GiB"):
        read_file(tmp_path / "a.csv")


@pytest.mark.parametrize(("depth", "accepted"), [(-10, 1), (10, 0)])
def test_nesting(depth, accepted):
    nested = []
    for _ in range(limits.DEEPEST_NESTING + depth):
        nested = [nested]
    batch = batch_of([policy("p", unknown=nested)])
    assert (len(batch.facts), len(batch.rejects)) == (accepted, 1 - accepted)


def test_written_text_never_becomes_a_formula(tmp_path):
    cells = ["=1+1", " @SUM(A1)", "+1", "-2+3", "\t=1", "'quoted", "-12.5", "a;=1"]
    write_csv(tmp_path / "out.csv", [cells])
    text = (tmp_path / "out.csv").read_text(encoding="utf-8-sig")
    assert next(csv.reader([text])) == [*(f"'{cell}" for cell in cells[:6]), "-12.5", "a;=1"]
    assert '"a;=1"' in text
