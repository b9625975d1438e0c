"""`identity.digest` of many texts at once: BLAKE2b (RFC 7693), with rows side by side.

Calling hashlib for each row would take longer than all the rest of reading a census.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from engine.arrays import Ints, kernel
from monitor.identity import digest

Bytes = NDArray[np.uint8]
Words = NDArray[np.uint64]

_FEWEST_TO_COMPILE = 20_000
_LANES, _BLOCK, _SIZE = 128, 128, 12
_START = np.array(
    [
        *(0x6A09E667F3BCC908, 0xBB67AE8584CAA73B, 0x3C6EF372FE94F82B, 0xA54FF53A5F1D36F1),
        *(0x510E527FADE682D1, 0x9B05688C2B3E6C1F, 0x1F83D9ABFB41BD6B, 0x5BE0CD19137E2179),
    ],
    dtype=np.uint64,
)
_ROUNDS = (
    "0123456789abcdef ea489fd61c02b753 b8c052fdae367194 7931dcbe265a40f8 905724afe1bc683d "
    "2c6a0b834d75fe19 c51fed4a0763928b db7ec13950f4862a 6fe9b308c2d714a5 a2847615fb9e3cd0"
)
_SIGMA = np.array([[int(digit, 16) for digit in order] for order in _ROUNDS.split()])
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)


def digests(texts: pl.Series) -> pl.Series:
    if len(texts) < _FEWEST_TO_COMPILE:
        return pl.Series([*map(digest, texts.cast(pl.Binary))], dtype=pl.String)
    content = np.frombuffer(texts.str.join("").cast(pl.Binary).item(), np.uint8)
    lines = _digests(content, np.append(0, texts.str.len_bytes().to_numpy().cumsum(dtype=np.int64)))
    return pl.read_lines(lines.tobytes()).to_series().alias("")


@kernel
def _digests(content: Bytes, starts: Ints) -> Bytes:
    """Each as a line of hexadecimal digits."""
    lines = np.full((len(starts) - 1, 2 * _SIZE + 1), ord("\n"), np.uint8)
    state, work = np.empty((8, _LANES), np.uint64), np.zeros((16, _LANES), np.uint64)
    message, block = np.zeros((16, _LANES), np.uint64), np.empty(_BLOCK, np.uint8)
    words = block.view(np.uint64)
    for first in range(0, len(lines), _LANES):
        lengths = np.diff(starts[first : first + _LANES + 1])
        for word in range(8):
            state[word] = _START[word]
        state[0] ^= np.uint64(0x01010000 + _SIZE)
        for done in range(0, max(1, lengths.max()), _BLOCK):
            for word in range(8):
                for lane in range(_LANES):
                    work[word, lane], work[word + 8, lane] = state[word, lane], _START[word]
            for lane, length in enumerate(lengths):
                block[:] = 0
                at = np.uint64(starts[first + lane] + done)
                for byte in range(np.uint64(max(0, min(length - done, _BLOCK)))):
                    block[byte] = content[at + byte]
                for word in range(16):
                    message[word, lane] = words[word]
                work[12, lane] ^= np.uint64(min(length, done + _BLOCK))
                if length <= done + _BLOCK:
                    work[14, lane] = ~work[14, lane]
            _compress(work, message)
            for lane, length in enumerate(lengths):
                for word in range(8 if done < max(1, length) else 0):
                    state[word, lane] ^= work[word, lane] ^ work[word + 8, lane]
        for lane in range(len(lengths)):
            for byte in range(_SIZE):
                value = np.int64(state[byte >> 3, lane]) >> 8 * (byte & 7)
                lines[first + lane, 2 * byte] = _HEX[value >> 4 & 15]
                lines[first + lane, 2 * byte + 1] = _HEX[value & 15]
    return lines


@kernel
def _compress(work: Words, message: Words) -> None:
    for round_ in range(12):
        for step in range(8):
            # Four columns of the 4 x 4 words, then four diagonals.
            i, slant = step % 4, step // 4
            j, k, m = 4 + (i + slant) % 4, 8 + (i + 2 * slant) % 4, 12 + (i + 3 * slant) % 4
            x, y = _SIGMA[round_ % 10, 2 * step], _SIGMA[round_ % 10, 2 * step + 1]
            _mix(work[i], work[j], work[k], work[m], message[x], message[y])


@kernel
def _mix(a: Words, b: Words, c: Words, d: Words, x: Words, y: Words) -> None:
    for lane in range(_LANES):
        p = a[lane] + b[lane] + x[lane]
        s = _rotated(d[lane] ^ p, 32)
        r = c[lane] + s
        q = _rotated(b[lane] ^ r, 24)
        p += q + y[lane]
        s = _rotated(s ^ p, 16)
        r += s
        a[lane], b[lane], c[lane], d[lane] = p, _rotated(q ^ r, 63), r, s


@kernel
def _rotated(word: np.uint64, bits: int) -> np.uint64:
    return word >> np.uint64(bits) | word << np.uint64(64 - bits)
