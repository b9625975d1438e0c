import numpy as np
import pytest
from scipy import special, stats
from scipy.signal import lfilter

from engine.inference import chains
from engine.inference.convergence import mixing
from engine.inference.mode import Whitening, find_mode


def test_diagnostics_match_arviz():
    noise = np.random.RandomState(1).standard_normal((4, 4, 1000))
    sticky, alternating = lfilter([1], [1, -0.8], noise[0]), lfilter([1], [1, 0.4], noise[1])
    one_is_wide = noise[2] * np.array([1, 1, 1, 3])[:, None]
    one_is_off_with_ties = np.round(np.exp(noise[3] + np.array([0, 0, 0, 0.5])[:, None]), 1)
    result = mixing(np.stack([sticky, alternating, one_is_wide, one_is_off_with_ties], axis=-1))
    # From arviz-stats 0.8.0.
    assert result.rhat == pytest.approx([1.0069725, 1.0008508, 1.1614795, 1.0285703], abs=1e-6)
    assert result.bulk_ess == pytest.approx([458.94, 9528.81, 3975.96, 123.06], rel=0.01)
    assert result.tail_ess == pytest.approx([938.85, 4052.38, 32.815, 3065.11], rel=0.01)


def test_chains_that_never_move_have_not_mixed():
    draws = np.zeros((4, 100, 2))
    draws[..., 1] = np.arange(4)[:, None]
    result = mixing(draws)
    assert (result.rhat > 10).all() and (result.bulk_ess < 10).all()


SHAPES = np.array([1.5, 4.0, 30.0])
MIXER = np.array([[100, 0, 0], [99, 1, 0], [0, 5, 0.01]])


def skewed(x):
    """MIXER @ x holds the logarithms of independent gammas."""
    logs = MIXER @ x
    return float(SHAPES @ logs - np.exp(logs).sum()), MIXER.T @ (SHAPES - np.exp(logs))


def test_the_sampler_draws_a_skewed_and_badly_scaled_density():
    mode = find_mode(skewed, np.zeros(3))
    assert mode.found and MIXER @ mode.point == pytest.approx(np.log(SHAPES), abs=0.01)
    result = chains.sample(skewed, Whitening.of(mode.point, mode.curvature), 1, 2000)
    logs = result.draws.reshape(-1, 3) @ MIXER.T
    assert result.converged
    error = (logs.mean(axis=0) - special.digamma(SHAPES)) / np.sqrt(special.polygamma(1, SHAPES))
    assert np.abs(error).max() < 0.1
    for shape, values in zip(SHAPES, logs.T, strict=True):
        assert stats.kstest(np.exp(values), stats.gamma(shape).cdf).statistic < 0.05


def test_draws_correct_a_poor_preconditioner():
    covariance = np.array([[4, 1.9], [1.9, 1]])
    draws = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 50)
    learnt = Whitening.of(np.zeros(2), np.eye(2)).learnt_from(
        lambda x: (0.0, -np.linalg.solve(covariance, x)), draws
    )
    assert np.linalg.cond(np.linalg.solve(learnt.root.T @ learnt.root, covariance)) < 2


def test_chains_stuck_in_different_modes_have_not_converged():
    def two_wells(x):
        return float(-20 * (x[0] ** 2 - 1) ** 2), -80 * x * (x**2 - 1)

    result = chains.sample(two_wells, Whitening.of(np.zeros(1), np.eye(1)), 1, 100)
    assert not result.converged and result.max_rhat > 1.2


def test_a_wall_is_reported_as_divergences():
    def walled(x):
        return (float(-x @ x / 2) if x[0] < 0.5 else -np.inf), -x

    result = chains.sample(walled, Whitening.of(np.zeros(1), np.eye(1)), 1, 60)
    assert result.divergences > 0.01 * result.size
    assert not chains.Sample(result.draws, 1.0, 1e4, 1e4, result.divergences).converged


def test_threads_change_no_draw(monkeypatch):
    def drawn():
        normal = Whitening.of(np.zeros(2), np.eye(2))
        return chains.sample(lambda x: (float(-x @ x / 2), -x), normal, 7, 20).draws

    alone = drawn()
    monkeypatch.setattr(chains, "_WORTH_THREADS", 0)
    assert (drawn() == alone).all()
