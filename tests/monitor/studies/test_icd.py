import pytest

from monitor.studies.icd import NO_CAUSE, UNREADABLE, Classifier
from monitor.studies.model_file import Factor

CHAPTERS = Classifier([Factor("neoplasms", "C00-D48"), Factor("circulatory"), Factor("external")])
MEANINGS = {
    1: "C34.9|c349|C34 lung| C34 |C34X|C18.-|lung (C34.90)|D48.9|C00\u2013C97|C18-21"
    "|Cancer|NEOPLASMS",
    2: "I21|I00 to I99|I64 Stroke, not specified|Diseases of the circulatory system|I21.9, I25",
    3: "W19|V01-X59|S72.0|T71|External causes|accident",
    0: "J18.9|D50|U07.1|COVID-19|R99|respiratory|Other causes|idiosyncratic|J00-K93",
    NO_CAUSE: "| |unknown|N/A|Pending|?",
    UNREADABLE: "162.9|old age|C3|C00-I99|I21 and C34|C97-C00|Z51|D49|vitamin B12|all but not C34"
    "|C00-D48 excluding lung",
}


@pytest.mark.parametrize(("place", "texts"), MEANINGS.items())
def test_causes_as_people_write_them(place, texts):
    assert {text: CHAPTERS.place(text) for text in texts.split("|")} == dict.fromkeys(
        texts.split("|"), place
    )


def test_a_text_that_is_wider_than_a_factor_is_unreadable():
    narrow = Classifier([Factor("lung", "C33, C34.0-C34.3"), Factor("falls", "W00-W19")])
    texts = ["C33", "C34.1", "Lung", "C34.9", "C50", "C34", "neoplasms", "S72"]
    assert [*map(narrow.place, texts)] == [1, 1, 1, 0, 0, *[UNREADABLE] * 3]


@pytest.mark.parametrize("codes", [None, "I00-I99 excluding I60-I69"])
def test_no_code_is_placed_while_a_factor_has_no_codes(codes):
    vague = Classifier([Factor("neoplasms"), Factor("heart", codes)])
    assert vague.without_codes == ["heart"]
    assert [*map(vague.place, ["Heart", "neoplasms", "other", "I21"])] == [2, 1, 0, UNREADABLE]


def test_one_factor_for_all_causes_takes_every_death():
    assert {*map(Classifier([Factor("all_causes")]).place, ["", "C34", "old age"])} == {1}
