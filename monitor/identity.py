"""Ids that depend on content alone, so that every retry, restart and worker agrees on them."""

import hashlib
import json


def digest(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=12).hexdigest()


def stable_id(*parts: object) -> str:
    return digest(json.dumps(parts, sort_keys=True, default=str).encode())
