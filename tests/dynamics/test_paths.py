import numpy as np
import pytest

from bayeslong.dynamics.indices import Index
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import ImportanceSample
from bayeslong.engine.sobol import sobol_innovations
from bayeslong.mortality.settings import ProjectionSettings
from tests import known

SURVIVOR = Claim.on(Index("survivor", 65, 25))


def distribution(paths=1024, seed=0):
    return PathDistribution(
        known.cbd().dynamics(ProjectionSettings())[0], sobol_innovations(25, 2, paths, seed)
    )


def test_innovations_are_independent_and_standard():
    z = sobol_innovations(10, 2, 2**14, seed=0).reshape(20, -1)
    np.testing.assert_allclose(z.mean(axis=1), 0, atol=1e-3)
    np.testing.assert_allclose(np.cov(z), np.eye(20), atol=0.02)


def test_sobol_paths_beat_plain_ones_tenfold():
    plain = known.plain_survival(65, 25)[:, -1]
    means = [distribution(seed=seed).mean([SURVIVOR]).item() for seed in range(20)]
    assert np.mean(means) == pytest.approx(plain.mean(), abs=1e-4)
    assert np.std(means) < plain.std() / np.sqrt(1024) / 10


def test_shifted_paths_stay_effective_four_standard_deviations_out():
    sd = known.plain_survival(65, 25)[:, -1].std()
    tilt = np.array([[6.5 / sd]])
    paths = ImportanceSample.for_tilt(distribution(), [SURVIVOR], tilt)
    weights = paths.weights(tilt)[0]
    assert weights @ paths.values[0, 0] > distribution().mean([SURVIVOR]).item() + 4 * sd
    assert 1 / (weights @ weights) > 0.8 * 1024
