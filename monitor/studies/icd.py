"""Which of a model's causes a death belongs to, from an ICD-10 code, a range or a name."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np

from monitor.sheets.words import NULL_WORDS, plain
from monitor.studies.model_file import IDIOSYNCRATIC, Factor

# Any other number is a place among the model's causes, where 0 is the idiosyncratic part.
NO_CAUSE, UNREADABLE = -1, -2
EVERY_DEATH = "allcauses"

# The chapters that an underlying cause can lie in, and then some narrower groups.
_CHAPTERS = {
    "A00-B09,B15-B99": "infectious infection infections infectiousandparasitic",
    "C00-D48": "neoplasms neoplasm tumours tumors",
    "D50-D89": "blood",
    "E00-E90": "endocrine endocrinenutritionalandmetabolic",
    "F00-F99": "mental mentalandbehavioural mentalandbehavioral",
    "G00-G99": "nervous neurological",
    "H00-H59": "eye",
    "H60-H95": "ear",
    "I00-I99": "circulatory cardiovascular",
    "J00-J99": "respiratory",
    "K00-K93": "digestive",
    "L00-L99": "skin",
    "M00-M99": "musculoskeletal",
    "N00-N99": "genitourinary",
    "O00-O99": "pregnancy",
    "P00-P96": "perinatal",
    "Q00-Q99": "congenital",
    "R00-R99": "symptoms illdefined",
    "U00-U49": "specialpurposes",
    "V01-Y98": "external externalmorbidityandmortality",
}
_GROUPS = _CHAPTERS | {
    "C00-C97": "cancer cancers malignantneoplasms",
    "I20-I25": "ischaemicheart ischemicheart",
    "I60-I69": "cerebrovascular stroke",
    "U07.1-U07.2": "covid covid19",
    "V01-X59": "accident accidents",
}
_RANGE_OF_NAME = {name: codes for codes, names in _GROUPS.items() for name in names.split()}
_EXTERNAL, _INJURIES = "V01-Y98", "S00-T98"
_NOT_GIVEN = NULL_WORDS | {"pending", "not known", "not stated", "not given", "uncoded", "tbc"}
_THE_REST = {IDIOSYNCRATIC, "other", "others", "allother"}
_FILLER = re.compile(r"\b(?:certain|diseases?|disorders?|causes?|conditions?|system|of|the)\b")
_EXCLUDING = re.compile(r"\b(?:excl|except|without|minus|less\b|not\b|other than)", re.IGNORECASE)
_DIGITS = r"([0-9]{2})(?:\.?([0-9])[0-9A-Z]{0,3}|X)?"
_CODES = re.compile(rf"\b([A-Z]){_DIGITS}(?:\s*(?:[-\u2010-\u2015]|TO)\s*([A-Z]?){_DIGITS})?\b")
_PER_LETTER = 1000


class Classifier:
    """A text that could mean more than one of the causes is unreadable."""

    def __init__(self, factors: Sequence[Factor]) -> None:
        self._named = {plain(factor.name): k for k, factor in enumerate(factors, 1)}
        self._loosely = {_bare(factor.name): k for k, factor in enumerate(factors, 1)}
        self._only = self._named.get(EVERY_DEATH)
        ranges = [_spans(f.icd10 or _RANGE_OF_NAME.get(_bare(f.name), "")) for f in factors]
        # While a factor's codes are not known, any code may be one of them.
        self.without_codes = [
            f.name for f, own in zip(factors, ranges, strict=True) if not (own or self._only)
        ]
        self._owner = np.full(26 * _PER_LETTER, UNREADABLE)
        if not self.without_codes:
            for k, spans in enumerate([_spans(",".join(_CHAPTERS)), *ranges]):
                for span in spans:
                    self._owner[span] = k
            # An injury's code tells its nature, and so only that the cause was external.
            injuries = self._owner[_spans(_INJURIES)[0]]
            injuries[injuries == UNREADABLE] = self._within(_spans(_EXTERNAL))
        self.place = lru_cache(maxsize=50_000)(self._place)

    def _place(self, text: str) -> int:
        if self._only:
            return self._only
        if plain(text) in self._named:
            return self._named[plain(text)]
        if text.strip().lower() in _NOT_GIVEN:
            return NO_CAUSE
        if (name := _bare(text)) in self._loosely:
            return self._loosely[name]
        return 0 if name in _THE_REST else self._within(_spans(_RANGE_OF_NAME.get(name, text)))

    def _within(self, spans: Iterable[slice]) -> int:
        owners = {int(k) for span in spans for k in np.unique(self._owner[span])} - {UNREADABLE}
        return owners.pop() if len(owners) == 1 else UNREADABLE


def _bare(name: str) -> str:
    return plain(_FILLER.sub("", name.lower().replace("_", " "))) or plain(name)


def _spans(text: str) -> list[slice]:
    """Of four-character codes, numbered from A00.0. None, if words change their meaning."""
    spans, written = [], _CODES.findall(text.upper())
    for a, first, low, b, last, high in written:
        stop = _number(b or a, last, high or "9") if last else _number(a, first, low or "9")
        spans.append(slice(_number(a, first, low or "0"), stop + 1))
    # One code may have any title after it, such as "I64 Stroke, not specified".
    titled = len(written) == 1 and not written[0][4] and _CODES.match(text.strip().upper())
    is_plain = titled or not _EXCLUDING.search(text)
    return spans if is_plain and all(span.start < span.stop for span in spans) else []


def _number(letter: str, category: str, decimal: str) -> int:
    return (ord(letter) - ord("A")) * _PER_LETTER + int(category + decimal)
