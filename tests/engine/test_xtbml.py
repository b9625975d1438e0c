import pytest
from pymort import MortXML

from engine.tables.life_table import TableError
from engine.tables.xtbml import read_xtbml, soa_table_path


@pytest.mark.parametrize("table_id", [17, 825, 826, 2365, 2581, 2704])
def test_rates_are_those_that_pymort_reads(table_id):
    reference = MortXML.from_id(table_id).Tables[0].Values["vals"]
    table = read_xtbml(soa_table_path(table_id))
    assert dict(enumerate(table.q, table.first_age)) == reference[reference < 1].to_dict()


@pytest.mark.parametrize(
    ("table_id", "cause"),
    [
        (2360, "select"),
        (1578, "generational"),
        (1577, "generational"),
        (924, "Projection Scale"),
        (3139, "too high"),
        (2703, "last rate"),
        (99999, "no table 99999"),
    ],
)
def test_other_kinds_of_table_are_refused(table_id, cause):
    with pytest.raises(TableError, match=cause):
        read_xtbml(soa_table_path(table_id))


@pytest.mark.parametrize(
    ("rates", "scaling", "cause"),
    [
        ([(60, "0.1"), (62, "0.2")], 0, "no rate for age 61"),
        ([(60, "0.1"), (60, "0.2")], 0, "age 60 is repeated"),
        ([(60, "0,1")], 0, "not a number"),
        ([(60, "NaN")], 0, "not a probability"),
        ([(60, "12.5")], 0, "not a probability"),
        ([(60, "1"), (61, "0.9")], 0, "survivors"),
        ([(60, "0.99"), (61, "0.9"), (62, "0.8")], 0, "rise with age"),
        ([(60, "0.1")], 3, "ScalingFactor"),
        ([], 0, "no rates"),
    ],
)
def test_faulty_files_are_refused(tmp_path, rates, scaling, cause):
    cells = "".join(f'<Y t="{age}">{rate}</Y>' for age, rate in rates)
    (tmp_path / "t.xml").write_text(
        f"<XTbML><Table><MetaData><ScalingFactor>{scaling}</ScalingFactor><AxisDef id='Age'/>"
        f"</MetaData><Values><Axis>{cells}</Axis></Values></Table></XTbML>"
    )
    with pytest.raises(TableError, match=cause):
        read_xtbml(tmp_path / "t.xml")
