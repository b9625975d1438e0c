"""The quick ways of reading give what the plain ways do."""

import csv
import hashlib
import io
import json
import random

import polars as pl
import pytest

from monitor.readers import digests, rows
from monitor.sheets import columns
from monitor.sheets.delimited import split_text
from monitor.sheets.numbers import read_numbers
from tests.support.builders import read_file


def test_digests_are_those_of_hashlib_at_every_length(monkeypatch):
    monkeypatch.setattr(digests, "_FEWEST_TO_COMPILE", 0)
    rng = random.Random(1)
    texts = ["".join(rng.choices("ab\x1f\n9", k=n)) for n in range(400)] + ["é" * 64, "\0"]
    rng.shuffle(texts)
    expected = [hashlib.blake2b(text.encode(), digest_size=12).hexdigest() for text in texts]
    assert digests.digests(pl.Series(texts)).to_list() == expected


@pytest.mark.parametrize("separator", ",|\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
def test_quoted_cells_come_back_as_they_were_written(separator, quoting):
    rng = random.Random(1)
    table = [[str(n), *rng.choices(["", "a", "b c", 'd"', "e,f|g\th"], k=2)] for n in range(99)]
    csv.writer(text := io.StringIO(), delimiter=separator, quoting=quoting).writerows(table)
    assert split_text(text.getvalue(), "test", separator).rows["cells"].to_list() == table


def test_attributes_are_spelt_as_json_spells_them():
    values = ["plain", None, "", 'a"b', "c\\", "d\te", "é\x7f"]
    table = pl.DataFrame({"z": values, "a": values[::-1]})
    found = table.select(rows.attribute_texts(table, {'z"': pl.col("z"), "*": pl.col("a")}))
    for text, (z, a) in zip(found.to_series(), table.iter_rows(), strict=True):
        given = {name: value for name, value in (("*", a), ('z"', z)) if value}
        assert text == json.dumps(given, separators=(",", ":"), ensure_ascii=False)


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["12", "1.5", "1,200", "1.200"], [12, 1.5, 1200, 1.2]),
        (["12", "1,5", "1,200", "1.200"], [12, 1.5, 1.2, 1200]),
        (["12", "1,200", "inf", None], [12, None, None, None]),
        (["1.5", "2.25", "1,5", "1,200"], [1.5, 2.25, 1.5, None]),
    ],
)
def test_plain_numbers_help_to_decide_the_others(texts, expected):
    assert read_numbers(pl.Series(texts)).values.to_list() == expected


def test_a_census_read_on_threads_gives_the_same_facts(monkeypatch, tmp_path):
    content = "policy_id,birth_date,sex,start_date,region\n" + "".join(
        f"p{n},19{30 + n % 40}-01-{10 + n % 30},{'MF'[n % 2]},2020-01-01,r{n % 3}\n"
        for n in range(300)
    )
    expected, rejects = read_file(tmp_path / "book.csv", content)
    monkeypatch.setattr(columns, "_FEWEST_FOR_THREADS", 0)
    monkeypatch.setattr(digests, "_FEWEST_TO_COMPILE", 0)
    monkeypatch.setattr(rows, "_HASHED_AT_ONCE", 50)
    found, set_aside = read_file(tmp_path / "book.csv")
    assert (len(found), len(set_aside)) == (220, 80)
    assert found.equals(expected) and set_aside == rejects
