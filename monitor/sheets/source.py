"""A file's bytes, decompressed within limits, and its text."""

import codecs
import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from monitor import limits
from monitor.errors import InputError, Undecided

log = logging.getLogger(__name__)

_BLOCK = 4 * 2**20
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "big5", "cp949"]
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ASCII_IN_WIDE_TEXT = {
    rb"(?:[^\0]\0\0\0){2}": "utf-32-le",
    rb"(?:\0\0\0[^\0]){2}": "utf-32-be",
    rb"(?:[^\0]\0){2}": "utf-16-le",
    rb"(?:\0[^\0]){2}": "utf-16-be",
}


def name_of(path: Path) -> str:
    return str(path).encode(errors="backslashreplace").decode()


def check_size(name: str, stored: int, unpacked: int) -> None:
    if unpacked > limits.LARGEST_FILE:
        raise InputError(f"{name} is over the limit of {limits.LARGEST_FILE >> 30} GiB; split it")
    if unpacked > max(limits.ANY_COMPRESSION_UP_TO, stored * limits.HIGHEST_COMPRESSION):
        raise InputError(f"{name} unpacks to over {limits.HIGHEST_COMPRESSION} times its size")


def blocks(path: Path) -> Iterator[tuple[bytes, float]]:
    """The content piece by piece, each with the share of the file read so far."""
    name = name_of(path)
    try:
        size = path.stat().st_size
        check_size(name, size, size)
        with path.open("rb") as file:
            zipped = file.peek(2).startswith(b"\x1f\x8b")
            stream: io.BufferedIOBase = gzip.GzipFile(fileobj=file) if zipped else file
            unpacked = 0
            while block := stream.read(_BLOCK):
                unpacked += len(block)
                # A pipe has neither size nor position.
                position = file.tell() if size else unpacked
                check_size(name, position, unpacked)
                yield block, position / (size or position)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {name}: {cause}") from error


def read_bytes(path: Path) -> bytes:
    return b"".join(block for block, _ in blocks(path))


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or the NULs of wide text, give away."""
    marked = (name for mark, name in _MARKS.items() if head.startswith(mark))
    wide = (name for pattern, name in _ASCII_IN_WIDE_TEXT.items() if re.match(pattern, head))
    return next(marked, None) or next(wide, None)


def likely_encodings(content: bytes) -> list[str]:
    """More than one only if they fit equally well."""
    if marked := marked_encoding(content):
        return [marked]
    if content.isascii():
        return ["utf-8"]
    # With more true UTF-8 beyond ASCII than damage, it is a UTF-8 file with some bad rows.
    text = content.decode(errors="replace")
    if 2 * text.count("\ufffd") <= len(text) - len(text.encode("ascii", errors="ignore")):
        return ["utf-8"]
    sample = b"\n".join(
        [line for line in content[:_BLOCK].splitlines() if not line.isascii()][:500]
    )
    # Accents come singly. Whole words of high bytes are another script.
    in_words = sum(map(len, re.findall(rb"(?:[\x80-\xff][@-~]?){3,}", sample)))
    if 2 * in_words <= len(re.findall(rb"[\x80-\xff]", sample)):
        return ["cp1252"]
    import charset_normalizer  # slow to import, and seldom needed

    matches = list(charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS))
    scores = [(match.chaos, match.coherence) for match in matches]
    return [m.encoding for m in matches if (m.chaos, m.coherence) == scores[0]] or ["cp1252"]


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Bytes that cannot be decoded become U+FFFD, which marks their rows as bad."""
    chosen, *rivals = (
        [encoding] if encoding and not marked_encoding(content) else likely_encodings(content)
    )
    if rivals:
        choices = [f'"{each}"' for each in (chosen, *rivals)]
        raise Undecided(f"{name} fits several encodings", "files.encoding", choices)
    if encoding is None and not chosen.startswith("utf"):
        log.warning("%s is not UTF-8, so it is read as %s; see files.encoding", name, chosen)
    return content.decode(chosen, errors="replace").lstrip("\ufeff").rstrip("\x1a")
