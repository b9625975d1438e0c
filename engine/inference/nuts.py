"""One chain of the no-U-turn sampler: Hoffman and Gelman (2014), with multinomial choice.

It expects a density that is roughly standard normal; see `mode.Whitening`.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.arrays import Floats
from engine.inference.mode import Density

_MOST_DOUBLINGS = 8
_DIVERGENT_ENERGY = 1000.0


class _State(NamedTuple):
    position: Floats
    momentum: Floats
    value: float
    gradient: Floats


class _Path(NamedTuple):
    first: _State  # in the order of travel
    last: _State
    chosen: _State
    log_weight: float
    momentum: Floats  # summed


class Chain:
    def __init__(
        self, density: Density, start: Floats, rng: np.random.Generator, acceptance: float = 0.85
    ) -> None:
        self._density, self._rng, self._acceptance = density, rng, acceptance
        self._state = _State(start, start, *density(start))
        self._scale = np.ones(len(start))
        self._step = len(start) ** -0.25
        self._energy = self._accepted = 0.0
        self._leaps = 0
        self.divergences = 0

    def warm_up(self, draws: int) -> None:
        """Tunes the step, and twice the scale of each axis."""
        self._tune_step(draws // 6)
        for share in (4, 3):
            visited = self._tune_step(draws // share)
            spread = np.std([state.position for state in visited], axis=0)
            pull = np.std([state.gradient for state in visited], axis=0)
            # Exact for a normal from any two points, so far steadier than the spread alone.
            if spread.all() and pull.all():
                self._scale = np.sqrt(spread / pull)
        self._tune_step(draws // 4)
        self.divergences = 0

    def sample(self, draws: int) -> Floats:
        return np.array([self._move().position for _ in range(draws)])

    def _tune_step(self, draws: int) -> list[_State]:
        """Stochastic approximation on the step's logarithm, ending at its later half's mean."""
        visited, steps = [], []
        for count in range(draws):
            visited.append(self._move())
            excess = self._accepted / self._leaps - self._acceptance
            self._step *= math.exp(2 * excess / (count + 4) ** 0.6)
            steps.append(math.log(self._step))
        self._step = math.exp(np.mean(steps[draws // 2 :]))
        return visited

    def _move(self) -> _State:
        momentum = self._rng.standard_normal(len(self._scale))
        start = self._state._replace(momentum=momentum)
        self._energy = float(momentum @ momentum) / 2 - start.value
        self._accepted, self._leaps = 0.0, 0
        # A varied step cannot resonate with the density's period, and gets into narrower places.
        stride = self._scale * (self._step * self._rng.uniform(0.8, 1.2))
        path, chosen = _Path(start, start, start, 0.0, momentum), start
        with np.errstate(over="ignore", invalid="ignore"):
            for depth in range(_MOST_DOUBLINGS):
                if self._rng.random() < 0.5:
                    stride, path = -stride, path._replace(first=path.last, last=path.first)
                further = self._travel(path.last, stride, depth)
                if further is None:
                    break
                if self._rng.random() < math.exp(min(further.log_weight - path.log_weight, 0)):
                    chosen = further.chosen
                if (joined := self._join(path, further)) is None:
                    break
                path = joined
        self._state = chosen
        return chosen

    def _travel(self, start: _State, stride: Floats, depth: int) -> _Path | None:
        """2^depth leaps, or None if they diverge or turn back."""
        if depth == 0:
            return self._leap(start, stride)
        near = self._travel(start, stride, depth - 1)
        far = near and self._travel(near.last, stride, depth - 1)
        return near and far and self._join(near, far)

    def _leap(self, start: _State, stride: Floats) -> _Path | None:
        half = stride / 2
        momentum = start.momentum + half * start.gradient
        position = start.position + stride * momentum
        value, gradient = self._density(position)
        momentum += half * gradient
        log_weight = float(self._energy + value - momentum @ momentum / 2)
        self._leaps += 1
        if not abs(log_weight) < math.inf or log_weight < -_DIVERGENT_ENERGY:
            self.divergences += 1
            return None
        self._accepted += math.exp(min(log_weight, 0))
        state = _State(position, momentum, value, gradient)
        return _Path(state, state, state, log_weight, momentum)

    def _join(self, near: _Path, far: _Path) -> _Path | None:
        momentum = near.momentum + far.momentum
        if _turned(near.first, far.last, momentum):
            return None
        # A turn can also hide across the seam.
        if near.first is not near.last and (
            _turned(near.first, far.first, near.momentum + far.first.momentum)
            or _turned(near.last, far.last, far.momentum + near.last.momentum)
        ):
            return None
        log_weight = float(np.logaddexp(near.log_weight, far.log_weight))
        taken = far if self._rng.random() < math.exp(far.log_weight - log_weight) else near
        return _Path(near.first, far.last, taken.chosen, log_weight, momentum)


def _turned(first: _State, last: _State, momentum: Floats) -> bool:
    return bool(first.momentum @ momentum <= 0 or last.momentum @ momentum <= 0)
