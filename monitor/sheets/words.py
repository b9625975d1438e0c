"""Names and codes, compared as a person would compare them."""

import re
import unicodedata
from functools import lru_cache

# In lower case. They stand for a missing date or number.
NULL_WORDS = {
    *("", "null", "(null)", "<null>", "\\n", "none", "nil", "na", "n/a", "n.a.", "#n/a", "<na>"),
    *("nan", "nat", "-", "--", "\u2013", "\u2014", ".", "?", "missing", "unknown", "(blank)"),
}
_SEX_WORDS = {
    "M": "m male males man men homme hommes mannlich maennlich manner masculin masculino hombre "
    "maschio maschi uomo",
    "F": "f w v female females woman women femme femmes weiblich frau frauen feminin femenino "
    "feminino mujer femmina femmine donna vrouw",
}
SEX_OF_WORD = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Letters and digits only, in lower case and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if c.isalnum())


def heading(text: str) -> str:
    """A column's name, less any unit or format in brackets."""
    return plain(re.sub(r"\(.*?\)|\[.*?\]", "", text))


def words_in(text: str) -> list[str]:
    """`EWMaleData.csv` has the words ew, male, data and csv."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", text)
    return [plain(word) for word in re.findall(r"[^\W\d_]+", spaced)]


def sex_named_in(text: str) -> str | None:
    """The sex that a title names, if it names just one."""
    named = {SEX_OF_WORD[word] for word in words_in(text) if len(word) > 2 and word in SEX_OF_WORD}
    return named.pop() if len(named) == 1 else None
