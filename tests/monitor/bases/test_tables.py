import math
from pathlib import Path

import numpy as np
import pytest
from pymort import MortXML
from scipy import integrate, stats

from engine.tables import laws
from engine.tables.life_table import TableError
from monitor.bases import soa
from monitor.bases.curves import read_curve
from monitor.bases.table_files import open_table
from monitor.bases.tables import life_table
from monitor.errors import InputError


def from_soa(table_id, **options):
    return life_table(open_table(f"soa:{table_id}", Path()), "M", **options)


def published(table_id, part=0):
    return MortXML.from_id(table_id).Tables[part].Values["vals"]


@pytest.mark.parametrize("table_id", [17, 825, 826, 2365, 2581, 2704])
def test_rates_are_those_that_pymort_reads(table_id):
    reference, table = published(table_id), from_soa(table_id)
    ages = range(table.first_age, table.last_age + 1)
    assert {age: table.q[age, 0] for age in ages} == reference[reference < 1].to_dict()


def test_a_select_table():
    table = from_soa(2360)
    # AM92 as printed in the actuaries' Formulae and Tables.
    assert (*table.select[40], table.q[42, 0]) == (0.000788, 0.000887, 0.001104)
    assert from_soa(2360, select=False).select is None


def test_years_of_the_calendar_are_told_from_years_of_birth():
    periods, generations, survivors = from_soa(1501), from_soa(1578), published(1578)
    assert (periods.years, periods.q[65, 50]) == ("calendar", published(1501)[65, 1950])
    assert generations.years == from_soa(1577).years == "birth"
    assert generations.q[65, 50] == pytest.approx(1 - survivors[66, 1950] / survivors[65, 1950])
    assert from_soa(1501, year=1950).q[:, 0].tolist() == periods.q[:, 50].tolist()


def test_a_file_of_several_tables_needs_a_choice():
    with pytest.raises(TableError, match=r"`column`.*Healthy Annuitant"):
        from_soa(3123)
    assert from_soa(3123, column="healthy annuitant").q[70, 0] == published(3123, 1)[70]


@pytest.mark.parametrize(
    ("table_id", "options", "cause"),
    [
        (924, {}, "Projection Scale"),
        (2192, {}, "Termination"),
        (3139, {}, "too high"),
        (2703, {}, "last rate"),
        (1578, {"holds": "qx"}, "survivors"),
        (826, {"holds": "lx"}, "not survivors"),
        (99999, {}, "no table 99999"),
    ],
)
def test_what_is_no_table_of_death_rates_is_never_read_as_one(table_id, options, cause):
    with pytest.raises(TableError, match=cause):
        from_soa(table_id, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("age,qx\n60,0.1\n61,0.2\n62,0.5\n", {}),
        (
            "My table\n\nAlter;Männer;Frauen\n60;0,1;0,01\n61;0,2;0,02\n62+;0,5;0,03\nSource: us\n",
            {},
        ),
        ("Age\tq\n60\t10%\n61\t20%\n62\t50%\n", {}),
        ("age,rate\n60,100\n61,200\n62,500\n", {"per": 1000}),
        ('x,survivors\n60,"100,000"\n61,"90,000"\n62,"72,000"\n63,"36,000"\n64,0\n', {}),
        ("x,value\n60,1\n61,0.9\n62,0.72\n63,0.36\n", {}),
        (f"age,mx\n60,{-math.log(0.9)}\n61,{-math.log(0.8)}\n62,{-math.log(0.5)}\n", {}),
        ("sex,age,qx\nF,60,0.3\nM,60,0.1\nM,61,0.2\nM,62,0.5\n", {}),
        (",2019,2020\n60,0.3,0.1\n61,0.4,0.2\n62,0.6,0.5\n", {"year": 2020}),
    ],
)
def test_plain_sheets(tmp_path, text, options):
    (tmp_path / "t.csv").write_text(text)
    table = life_table(open_table("t.csv", tmp_path), "M", **options)
    assert table.q[59:64, 0] == pytest.approx([0.1, 0.1, 0.2, 0.5, 0.5])


def xtbml(*rates, scaling=0):
    cells = "".join(f'<Y t="{age}">{rate}</Y>' for age, rate in rates)
    return (
        f"<XTbML><Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><AxisDef id='Age'/>"
        f"</MetaData><Values><Axis>{cells}</Axis></Values></Table></XTbML>"
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (xtbml((60, 0.1), (62, 0.2)), "no rate for age 61"),
        (xtbml((60, 0.1), (60, 0.2)), "age 60 is repeated"),
        (xtbml((60, "0,1")), "not a number"),
        (xtbml((60, "NaN")), "not a number"),
        (xtbml((60, 12.5)), "not a probability"),
        (xtbml((60, 0.1), scaling=3), "scaling factor"),
        (xtbml(), "no rates"),
        ("age,qx\n60,0.1\n61,oops\n62,0.3\n", "line 3"),
        ("age,qx\n60,0.3\n61,0.2\n62,0.1\n", "rise with age"),
        (",2019,2020\n60,0.1,0.1\n61,0.4,0.2\n", 'years = "birth" or "calendar"'),
        ("age,a,b\n60,0.1,0.2\n", "`column`"),
        ("hello", "no table"),
    ],
    ids=lambda value: value[:20],
)
def test_faulty_files_are_refused(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(TableError, match=cause):
        life_table(open_table("t", tmp_path), "M")


@pytest.mark.parametrize("encoding", ["utf-16", "gbk", "iso-8859-1"])
def test_xml_in_the_encoding_that_it_declares(tmp_path, encoding):
    text = f'<?xml version="1.0" encoding="{encoding}"?><!-- é -->' + xtbml((60, 0.1))
    (tmp_path / "t.xml").write_bytes(text.encode(encoding))
    assert life_table(open_table("t.xml", tmp_path)).q[60, 0] == 0.1


def test_laws():
    survival = stats.weibull_min(9.15, scale=85.2).sf
    assert laws.weibull(9.15, 85.2)[70] == pytest.approx(1 - survival(71) / survival(70))
    force = integrate.quad(lambda age: 2e-5 * 1.1**age, 70, 71)[0]
    assert laws.gompertz(2e-5, 1.1)[70] == pytest.approx(1 - math.exp(-force))
    q = laws.logistic(2.005e-6, 1.13)[65]
    assert q / (1 - q) == pytest.approx(2.005e-6 * 1.13**65)


def test_search_tells_male_from_female():
    found = {listing.id for listing in soa.search(["1983", "gam", "male"])}
    assert 826 in found and 825 not in found


@pytest.mark.parametrize(
    "text",
    ["1,0.01\n2,0.02\n", "Term;Spot (%)\n1Y;1\n2Y;2,0\n", "note,rate,maturity\nx,1%,1\ny,2%,2\n"],
)
def test_curves(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert read_curve(tmp_path / "c.csv")[:3] == pytest.approx(np.array([1, 1 / 1.01, 1 / 1.02**2]))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,r\n1,3.1\n", "line 2"),
        ("t,r\n1,0.01\n2,\n", "line 3"),
        ("t,r\n2,0.01\n1,0.01\n", "increase"),
    ],
)
def test_faulty_curves(tmp_path, text, cause):
    (tmp_path / "c.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_curve(tmp_path / "c.csv")
