import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from bayeslong.inference.kalman import System, score

TIMES, SERIES, STATES = 6, 4, 3


def random_system(seed):
    """One with a restart, zero loadings, a missing observation and a missing date."""
    rng = np.random.default_rng(seed)
    steps, cells = (TIMES, STATES), (TIMES, SERIES)
    system = System(
        transition=rng.uniform(0.3, 1.2, steps),
        drift=rng.normal(size=steps),
        state_variance=rng.uniform(0.1, 1, steps),
        loadings=rng.normal(size=(*cells, STATES)) * (rng.random((*cells, STATES)) > 0.3),
        noise_variance=rng.uniform(0.05, 1, cells),
        observed=rng.normal(size=cells),
    )
    system.transition[3, 1] = 0
    system.observed[1, 2] = system.observed[4] = np.nan
    return system


def conditioned(system):
    """Write all states and observations as one normal vector, and condition it directly."""
    lag = np.diag(system.transition[1:].ravel(), -STATES)
    spread = np.linalg.inv(np.eye(TIMES * STATES) - lag)
    mean, cov = spread @ system.drift.ravel(), spread * system.state_variance.ravel() @ spread.T
    seen = np.isfinite(system.observed.ravel())
    rows, y = block_diag(*system.loadings)[seen], system.observed.ravel()[seen]
    total = rows @ cov @ rows.T + np.diag(system.noise_variance.ravel()[seen])
    gain = cov @ rows.T @ np.linalg.inv(total)
    density = multivariate_normal(rows @ mean, total).logpdf(y)
    return density, mean + gain @ (y - rows @ mean), cov - gain @ rows @ cov


@pytest.mark.parametrize("seed", range(5))
def test_likelihood_and_smoothed_states_are_those_of_direct_conditioning(seed):
    system = random_system(seed)
    density, mean, _ = conditioned(system)
    assert system.log_likelihood() == pytest.approx(density, abs=1e-11)
    np.testing.assert_allclose(system.smoothed().ravel(), mean, atol=1e-11)


def test_backward_sampling_draws_whole_paths_from_the_conditional_law():
    system, rng, count = random_system(0), np.random.default_rng(0), 20_000
    _, mean, cov = conditioned(system)
    paths = np.array([system.draw(rng).ravel() for _ in range(count)])
    standard = np.linalg.solve(np.linalg.cholesky(cov), (paths - mean).T)
    assert np.abs(standard.mean(axis=1)).max() < 4 / np.sqrt(count)
    assert np.abs(np.cov(standard) - np.eye(len(mean))).max() < 5 / np.sqrt(count)


@pytest.mark.parametrize("part", System._fields)
def test_the_gradient_is_that_of_the_direct_density(part):
    system = random_system(1)
    step = 1e-6 * np.random.default_rng(2).normal(size=getattr(system, part).shape)
    up, down = (system._replace(**{part: getattr(system, part) + x}) for x in (step, -step))
    gradient = score(*system)[1 + System._fields.index(part)]
    change = (conditioned(up)[0] - conditioned(down)[0]) / 2
    assert (gradient * step).sum() == pytest.approx(change, rel=1e-6)
