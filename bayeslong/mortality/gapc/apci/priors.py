"""The priors of the model of improvements: its series, its age effect and their parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import toeplitz

from bayeslong.core.types import Floats, Ints
from bayeslong.inference.priors import Prior, log_normal
from bayeslong.mortality.gapc.apci.loadings import loadings_for
from bayeslong.mortality.gapc.apci.options import ImprovementOptions
from bayeslong.mortality.gapc.priors import NOISE_PRIORS
from bayeslong.mortality.gapc.trend.options import JUMP_PRIORS

#: The share of the cohort effect's drift that is left in the next year of birth.
COHORT_PERSISTENCE = 0.85
#: The prior median of each sd of a series, on the scale of log m.
MEDIAN_SDS = {
    "sigma": 0.01,
    "drift_sigma": 0.003,
    "transitory_sigma": 0.016,
    "cohort_drift_sigma": 0.003,
    "cohort_noise_sigma": 0.01,
}
#: The prior median of `jump_size`, the mean rise in log m that a jump brings.
MEDIAN_JUMP_SIZE = 0.1
#: The prior of each correlation between populations. It keeps them off 1, where basis risk would
#: vanish and the sampler would stall.
CORRELATION_PRIOR = Prior("Beta", alpha=6, beta=3)
#: The parameters that several populations have in common.
SHARED_PARAMETERS = "long_term_rate", *JUMP_PRIORS
#: The parameters whose priors a user may replace.
PRIOR_NAMES = [
    *MEDIAN_SDS,
    *NOISE_PRIORS,
    *JUMP_PRIORS,
    "jump_size",
    "correlation",
    "cohort_correlation",
]

# The age effect is centred on a Gompertz curve: its level and slope, each with a vague prior sd.
_GOMPERTZ_AGE = 65
_LEVEL = -4.2, 1.0
_SLOPE = 0.09, 0.03
# The prior sd of its second differences, which graduates the ages that have few deaths.
_CURVATURE_SD = 0.01


class Series(NamedTuple):
    """Independent random walks with a damped drift and transitory noise, in each population.

    Attributes
    ----------
    sd_names
        The names of the sds of the lasting innovation, the drift's innovation and the transitory
        noise. A part that the series lack has None.
    correlation_name
        The name of the correlations between populations, which all three parts share.
    variance_shares : (series, 3)
        The variance of each part in each series, per unit of that part's sd squared.
    persistence
        The AR(1) coefficient of the drift, which starts from its stationary distribution.
    """

    sd_names: tuple[str | None, str, str]
    correlation_name: str
    variance_shares: Floats
    persistence: float

    @classmethod
    def of_periods(cls, options: ImprovementOptions) -> "Series":
        """Return the series of the period factors."""
        drift_variances = loadings_for(options.taper).drift_variances
        ones = np.ones_like(drift_variances)
        shares = np.column_stack([ones, drift_variances, ones])
        names = "sigma", "drift_sigma", "transitory_sigma"
        return cls(names, "correlation", shares, options.drift_persistence)

    @classmethod
    def of_cohorts(cls) -> "Series":
        """Return the one series of the cohort effect."""
        names = None, "cohort_drift_sigma", "cohort_noise_sigma"
        return cls(names, "cohort_correlation", np.ones((1, 3)), COHORT_PERSISTENCE)

    @property
    def drift_process(self) -> Floats:
        """The persistence and the first step's variance, as `trend.banded` takes them."""
        return np.array([self.persistence, 1 / (1 - self.persistence**2)])

    def covariances(self, sds: Mapping[str, Any], correlation: Any, xp: Any = np) -> Any:
        """Return the (..., series, 3, population, population) covariances of the three parts.

        `sds` holds each (..., population) sd by name, and `correlation` is (..., population,
        population). `xp` is NumPy, or `pytensor.tensor` for variables.
        """
        absent = 0 * sds[self.sd_names[-1]]
        by_part = xp.stack([absent if x is None else sds[x] for x in self.sd_names], axis=-2)
        covs = by_part[..., :, None] * by_part[..., None, :] * correlation[..., None, :, :]
        return self.variance_shares[:, :, None, None] * covs[..., None, :, :, :]

    def step_patterns(self, count: int) -> Floats:
        """Return the (3, step, step) covariance of some steps, per unit variance of each part."""
        persistence, stationary_variance = self.drift_process
        drift = stationary_variance * toeplitz(persistence ** np.arange(count))
        noise = toeplitz(np.r_[2.0, -1.0, np.zeros(count - 2)])
        return np.array([np.eye(count), drift, noise])


def age_effect_prior(ages: Ints) -> tuple[Floats, Floats]:
    """Return the prior mean of `alpha`, and a matrix that standardises its distance from that.

    The (age, age) matrix gives the mean level, the mean slope and the second differences, each
    divided by its prior sd. Those are independent normals.
    """
    identity = np.eye(len(ages))
    level = identity.mean(axis=0) / _LEVEL[1]
    slope = np.diff(identity, axis=0).mean(axis=0) / _SLOPE[1]
    curvature = np.diff(identity, 2, axis=0) / _CURVATURE_SD
    return _LEVEL[0] + _SLOPE[0] * (ages - _GOMPERTZ_AGE), np.vstack([level, slope, curvature])


def default_priors(options: ImprovementOptions, noise_name: str | None) -> dict[str, Prior]:
    """Return one population's default priors, given the name of the likelihood's own parameter.

    A few years of data say little about how fast a drift changes, so those two priors are tighter.
    """
    priors = {
        name: log_normal(median, 0.25 if name.endswith("drift_sigma") else 0.5)
        for name, median in MEDIAN_SDS.items()
    }
    priors |= JUMP_PRIORS
    priors["jump_size"] = log_normal(MEDIAN_JUMP_SIZE, 0.5)
    if noise_name:
        priors[noise_name] = NOISE_PRIORS[noise_name]
    if options.long_term_rate_sd:
        rate, sd = options.long_term_rate, options.long_term_rate_sd
        priors["long_term_rate"] = Prior("Normal", mu=rate, sigma=sd)
    return priors
