"""Whether chains have mixed: Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021).

Draws are [chain, draw, quantity], and each result has one number for each quantity.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from engine.arrays import Floats

_QUANTITIES_AT_ONCE = 64


class Mixing(NamedTuple):
    rhat: Floats  # the worse of the ranks' and of the folded ranks'
    bulk_ess: Floats
    tail_ess: Floats  # the lesser of the 5% and the 95% quantile's


def mixing(draws: Floats) -> Mixing:
    """A quantity that never moved has an infinite R-hat and no effective sample."""
    starts = range(0, draws.shape[-1], _QUANTITIES_AT_ONCE)
    parts = [_mixing(draws[..., start : start + _QUANTITIES_AT_ONCE]) for start in starts]
    return Mixing(*(np.concatenate(each) for each in zip(*parts, strict=True)))


def _mixing(draws: Floats) -> Mixing:
    half = draws.shape[1] // 2
    split = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    low, median, high = np.quantile(split, [0.05, 0.5, 0.95], axis=(1, 2), keepdims=True)
    scores = _normal_scores(split)
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.maximum(_rhat(scores), _rhat(_normal_scores(np.abs(split - median))))
        tail = np.minimum(_ess(1.0 * (split <= low)), _ess(1.0 * (split <= high)))
        bulk = _ess(scores)
    still = np.ptp(split, axis=(1, 2)) == 0
    return Mixing(
        np.where(still | np.isnan(rhat), np.inf, rhat),
        np.where(still, 0.0, np.nan_to_num(bulk)),
        np.nan_to_num(tail),
    )


def _normal_scores(split: Floats) -> Floats:
    pooled = split.reshape(len(split), -1)
    size = pooled.shape[1]
    # Tied draws share their mean rank, so ranks go in halves.
    score_of = ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
    scores = np.empty_like(pooled)
    for row, values in zip(scores, pooled, strict=True):
        _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = score_of[2 * ties.cumsum() - ties - 1][place]
    return scores.reshape(split.shape)


def _variances(split: Floats) -> tuple[Floats, Floats]:
    """Within the chains, and of the whole."""
    length = split.shape[-1]
    within = split.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (length - 1) / length + split.mean(axis=-1).var(axis=-1, ddof=1)


def _rhat(split: Floats) -> Floats:
    within, whole = _variances(split)
    return np.sqrt(whole / within)


def _ess(split: Floats) -> Floats:
    _, chains, length = split.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(split - split.mean(axis=-1, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    within, whole = _variances(split)
    correlation = 1 - (within[:, None] - covariance) / whole[:, None]
    correlation[:, 0] = 1
    # Geyer's rule: sums of two lags count while they are positive, and may only fall.
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    counted = (pairs > 0).sum(axis=1)
    following = np.pad(correlation, ((0, 0), (0, 1)))[np.arange(len(split)), 2 * counted]
    steps_per_draw = 2 * np.maximum(pairs, 0).sum(axis=1) - 1 + np.maximum(following, 0)
    size = chains * length
    return np.asarray(size / np.maximum(steps_per_draw, 1 / np.log10(size)))
