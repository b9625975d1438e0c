import re

import numpy as np
import pytest

from monitor.errors import InputError
from monitor.studies.age_groups import AgeGroup, group_of
from monitor.studies.causes_file import read_causes
from monitor.studies.comparability import made_comparable
from monitor.studies.model_file import Factor
from tests.support.cause_models import known_model, observed, rows_of, write_rows

DATA = observed(known_model(), 1, years=4)
HEADER, *ROWS = rows_of(DATA)
BOTH = ["cancer", "heart"]


@pytest.fixture
def read(tmp_path):
    return lambda rows, **limits: read_causes(
        write_rows(tmp_path / "causes.csv", [HEADER, *rows]), **limits
    )


def changed(row, **cells):
    return ",".join((dict(zip(HEADER.split(","), row.split(","), strict=True)) | cells).values())


def totals():
    sums = DATA.deaths.sum(axis=-1).ravel()
    return [
        changed(row, cause="All causes", icd10="all", deaths=f"{total:.0f}")
        for row, total in zip(ROWS, sums, strict=False)
    ]


def test_order_repeats_and_sums_change_nothing(read, caplog):
    sums = [changed(ROWS[0], sex="Persons"), changed(ROWS[0], age_group="Total"), *totals()]
    study = read([*sums, *reversed(ROWS), ROWS[3], HEADER]).study(["Cancer", "heart"])
    assert (study.deaths == DATA.deaths).all() and (study.population == DATA.population).all()
    assert study.factors == (Factor("cancer", "C00-D48"), Factor("heart", "I00-I99"))
    assert study.sexes == ("M", "F") and study.age_groups[1] == (65, 69)
    assert not caplog.text


def test_causes_that_are_not_factors_are_idiosyncratic(read):
    data = read(ROWS, years=(1991, 1992), min_age=65, max_age=65)
    kept = DATA.deaths[1:3, :, 1:2]
    assert (data.study(["heart"]).deaths[..., 0] == kept[..., :2].sum(axis=-1)).all()
    assert (data.study(["all_causes"]).deaths == kept.sum(-1, keepdims=True) * [0, 1]).all()


@pytest.mark.parametrize(
    "cells", [{"deaths": "-1"}, {"deaths": "n.p."}, {"deaths": ""}, {"year": "199O"}, {"sex": "?"}]
)
def test_a_bad_row_costs_its_cell_and_is_never_read_as_no_deaths(read, caplog, cells):
    data = read([changed(ROWS[0], **cells), *ROWS[1:]])
    study = data.study(BOTH)
    assert data.rejected == 1 and re.search("set aside .*causes.csv line 2: ", caplog.text)
    assert study.population[0, 0, 0] == 0 and not study.deaths[0, 0, 0].any()
    assert (study.deaths[1:] == DATA.deaths[1:]).all() and (study.population == 0).sum() == 1


def test_a_total_makes_up_for_a_lost_row_of_the_rest_but_not_of_a_factor(read):
    data = read([*ROWS[1:], *totals()])
    assert (data.study(BOTH).deaths == DATA.deaths).all()
    assert data.study(["other"]).population[0, 0, 0] == 0


def test_a_file_cut_short_loses_cells_and_not_deaths(read):
    study = read(ROWS[:-6]).study(BOTH)
    assert not study.population[-1].any() and (study.deaths[:-1] == DATA.deaths[:-1]).all()


def test_a_rare_cause_may_leave_out_its_zeros(read, caplog):
    study = read([*ROWS, changed(ROWS[0], cause="ear", icd10="H60-H95", deaths="2")]).study(["ear"])
    assert study.population.all() and study.deaths[..., 1].sum() == 2
    assert "taken to have no deaths in 23 of 24 cells" in caplog.text


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"deaths": "1"}, "lines 2 and 74 give different deaths"),
        ({"cause": "ear", "population": "5"}, "lines 2 and 74 give different population"),
        ({"age_group": "60+"}, r"60-64 and 60\+ overlap"),
        ({"age_group": "80-84"}, "70-74 and 80-84 overlap or leave a gap"),
        ({"cause": "lung", "icd10": '"C33, C34.9"'}, r"cancer \(C00-D48\) and lung .* overlap"),
    ],
)
def test_a_file_that_contradicts_itself_is_refused(read, extra, message):
    with pytest.raises(InputError, match=message):
        read([*ROWS, changed(ROWS[0], **extra)])


def test_with_totals_a_cause_within_another_is_counted_once(read):
    data = read([*ROWS, *totals(), changed(ROWS[0], cause="lung", icd10="C34", deaths="9")])
    assert (data.study(BOTH).deaths == DATA.deaths).all()
    with pytest.raises(InputError, match="only one can be a factor"):
        data.study(["lung", "cancer"])


def test_what_is_asked_for_must_be_there(read, tmp_path):
    with pytest.raises(InputError, match="nothing for 1994; its years run from 1990 to 1993"):
        read(ROWS, years=(1990, 1995))
    with pytest.raises(InputError, match="no cause 'canser'; it has other, cancer, heart"):
        read(ROWS).study(["canser"])
    with pytest.raises(InputError, match="no column for population"):
        read_causes(write_rows(tmp_path / "a.csv", [HEADER.replace("population", "n"), *ROWS]))


def test_comparability_factors_multiply_the_earlier_years(read, tmp_path):
    def factors(*rows):
        return write_rows(tmp_path / "factors.csv", ["cause,before,factor", *rows])

    data = read([*ROWS, *totals()])
    path = factors("cancer,1992,1.25", "cancer,1991,2", "other,1991,0.5")
    ratios = made_comparable(data, path).study(BOTH).deaths / DATA.deaths
    assert ratios[:, 1, 2].tolist() == [[0.5, 2.5, 1], [1, 1.25, 1], [1, 1, 1], [1, 1, 1]]
    for bad in ("liver,1992,1.1", "cancer,soon,1.1", "heart,1992,125", "cancer,1992,1.1"):
        with pytest.raises(InputError, match=r"factors\.csv line 3"):
            made_comparable(data, factors("cancer,1992,1.25", bad))


def test_age_groups():
    groups = [AgeGroup.parse(label) for label in ("<1", "1 to 4 years", "5", "6 and over")]
    assert [group.label for group in groups] == ["0", "1-4", "5", "6+"]
    assert group_of([0, 4, 5, 99], groups).tolist() == [0, 1, 2, 3]
    assert AgeGroup.parse("9-5") is None


def test_the_australian_total_stands_where_a_chapter_is_missing(shared):
    path = shared / "data/causes/grim_chapters_1968_2016.csv"
    cells = np.loadtxt(path, dtype=str, delimiter=",")
    chosen = (cells[:, 0] == "all_causes") & (cells[:, 2] == "2016") & (cells[:, 4] != "Missing")
    study = read_causes(path).study(["neoplasms"])
    assert study.deaths[-1].sum() == cells[chosen, 5].astype(int).sum()
    assert study.population.all()


def test_a_number_that_could_be_read_two_ways_is_refused(tmp_path):
    def saved(*rows):
        return write_rows(tmp_path / "a.csv", [row.replace(",", ";") for row in (HEADER, *rows)])

    doubtful = changed(ROWS[0], deaths="1.100")
    with pytest.raises(InputError, match=r"line 2: 1\.100 can be read in two ways"):
        read_causes(saved(doubtful))
    assert read_causes(saved(changed(doubtful, population="1.200.000"))).deaths.sum() == 1100
    with pytest.raises(InputError, match="no rows below its header"):
        read_causes(saved())
