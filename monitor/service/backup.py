"""The backup file: a first line, then records (see codec.py), then a hash of it all.

Each record follows its length, in four bytes, high byte first. A length of zero ends them, and the
SHA-256 of every byte up to there ends the file. This is a stored format.
"""

import hashlib
from collections.abc import Iterator
from itertools import chain
from typing import BinaryIO

from monitor.errors import InputError
from monitor.limits import LARGEST_RECORD
from monitor.service import codec
from monitor.service.restatement import restate
from monitor.service.store_reader import StoreReader

FORMAT = 1
_MAGIC = b"mortmon backup "


def backup_of(reader: StoreReader) -> Iterator[bytes]:
    records = chain.from_iterable(map(codec.encode, restate(reader, for_backup=True)))
    whole = hashlib.sha256(first := b"%b%d\n" % (_MAGIC, FORMAT))
    yield first
    for record in records:
        whole.update(frame := len(record).to_bytes(4) + record)
        yield frame
    whole.update(end := bytes(4))
    yield end + whole.digest()


def records_in(file: BinaryIO, name: str) -> Iterator[bytes]:
    """Damage may show only at the end, so read a file through before using any of it."""
    first = file.readline(100)
    version = first.removeprefix(_MAGIC).strip()
    if not first.startswith(_MAGIC) or not version.isdigit():
        raise InputError(f"{name} is not a file from `mortmon backup`")
    if int(version) > FORMAT:
        raise InputError(f"{name} has format {int(version)}, from a newer mortmon")
    whole = hashlib.sha256(first)
    while 0 < (length := int.from_bytes(head := file.read(4))) <= LARGEST_RECORD:
        whole.update(head + (record := file.read(length)))
        if len(record) < length:
            break
        yield record
    else:
        whole.update(head)
    if file.read(33) != whole.digest():
        raise InputError(f"{name} is cut short or damaged: it does not match its checksum")
