"""How the observed cells scatter around the predictor."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, rel_entr

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.factor.links import Link

# The functions that the densities use, under the names that PyTensor has for them too.
NUMPY = SimpleNamespace(
    exp=np.exp, expm1=np.expm1, log=np.log, log1p=np.log1p, maximum=np.maximum, gammaln=gammaln
)
# Below this overdispersion the negative binomial is Poisson in effect, but its gamma functions
# cancel so badly that their rounding makes false peaks, on which a chain can stick.
_LEAST_OVERDISPERSION = 1e-4
# In `NegativeBinomial.total_kernel`, the trapezoid rule on these nodes
# is exact to rounding for any overdispersion up to 100.
_SPACING = 0.25
_NODES = np.exp(np.arange(-46, 14, _SPACING))
# A vague prior can put a predictor or a mean beyond these, where no count can be simulated.
_LARGEST_PREDICTOR = 30.0
_MOST_DEATHS = 1e15


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """A distribution for the observations in some cells, given their predictor `eta`.

    In the methods, `noise` is the family's own parameter, if it has one. `xp` supplies the
    mathematical functions: `NUMPY` for arrays, or `pytensor.tensor` for variables.

    Attributes
    ----------
    noise_name, reported_name
        The names of the noise parameter and of the `reported` data in the PyMC model.
    link
        The link between the predictor and the central death rate m.
    rate, deaths, exposure : (cell,)
        The crude rate, the deaths D and the central exposure E. If the data are rates alone, D and
        E are NaN.
    """

    noise_name: ClassVar[str | None] = None
    reported_name: ClassVar[str] = "deaths"

    link: Link
    rate: Floats
    deaths: Floats
    exposure: Floats

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Return the likelihood of the cells of several likelihoods, end to end."""
        columns = np.hstack([[part.rate, part.deaths, part.exposure] for part in parts])
        return cls(parts[0].link, *columns)

    @property
    def observed(self) -> Floats:
        """The observation in each cell as the fit uses it, which by default is its deaths."""
        return self.deaths

    @property
    def reported(self) -> Floats:
        """The data in each cell as a user sees them: the deaths, or else the rate."""
        return self.observed

    def reported_log_density(self, reported: Any, eta: Any, noise: Any, xp: Any = NUMPY) -> Any:
        """Return the log density of each cell's `reported` value."""
        return self.log_density(reported, eta, noise, xp)

    def reported_mean(self, eta: Floats, noise: Any) -> Floats:
        """Return the mean of each cell's `reported` value."""
        mean, _, _ = self.moments(eta, noise)
        return mean

    def replicate(self, rng: np.random.Generator, eta: Floats, noise: Any) -> Floats:
        """Draw a new `reported` value in each cell. It is finite however large the predictor is."""
        return self.simulate(rng, np.minimum(eta, _LARGEST_PREDICTOR), noise)

    def unusable(self) -> dict[str, Bools]:
        """Return masks of the cells that have no finite density, keyed by the reason in words."""
        return {}

    def log_density(self, observed: Any, eta: Any, noise: Any = None, xp: Any = NUMPY) -> Any:
        """Return the log density in each cell. Deaths may be fractional."""
        return self.kernel(observed, eta, noise, xp) + self._constant(observed, xp)

    @abstractmethod
    def kernel(self, observed: Any, eta: Any, noise: Any, xp: Any) -> Any:
        """Return the part of each cell's log density that depends on the parameters."""

    def total_kernel(self, eta: Any, noise: Any, xp: Any) -> Any:
        """Return the sum of the `kernel` over the cells, which is all that the sampler needs."""
        return self.kernel(self.observed, eta, noise, xp).sum()

    @abstractmethod
    def _constant(self, observed: Any, xp: Any) -> Any:
        """Return the part of each cell's log density that no parameter affects."""

    @abstractmethod
    def moments(self, eta: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
        """Return each observation's mean, that mean's derivative by `eta`, and its variance."""

    @abstractmethod
    def simulate(self, rng: np.random.Generator, eta: Floats, noise: Any = None) -> Floats:
        """Draw a new observation in each cell."""

    def estimate_noise(self, eta: Floats) -> float:
        """Return the maximum-likelihood `noise` for a predictor, or 0 if the family has none."""
        return 0.0

    def residuals(self, eta: Floats, noise: float) -> Floats:
        """Return Pearson residuals, which have mean 0 and variance 1 if the model holds."""
        mean, _, variance = self.moments(eta, noise)
        return (self.observed - mean) / np.sqrt(variance)

    def deviance_residuals(self, eta: Floats, noise: float) -> Floats:
        """Return the signed square root of each cell's deviance, with `noise` taken as known."""
        mean, _, _ = self.moments(eta, noise)
        return np.sign(self.observed - mean) * np.sqrt(self._deviance(mean, noise).clip(min=0))

    @abstractmethod
    def _deviance(self, mean: Floats, noise: float) -> Floats:
        """Return twice each cell's gain in log density if its `mean` were the observation."""


class Gaussian(Likelihood):
    """The crude predictor is normal with mean eta and sd `noise_sd` (Leung et al., eq. 2)."""

    noise_name = "noise_sd"
    reported_name = "rates"

    @property
    def observed(self) -> Floats:
        return self.link.predictor(self.rate)

    @property
    def reported(self) -> Floats:
        return self.rate

    def reported_log_density(self, reported: Any, eta: Any, noise: Any, xp: Any = NUMPY) -> Any:
        """Return the log density of each rate, which lets fits with either link be compared."""
        if self.link.logit:
            log_jacobian = -xp.log(-xp.expm1(-reported))
            predictor = reported - log_jacobian
        else:
            predictor = xp.log(reported)
            log_jacobian = -predictor
        return self.log_density(predictor, eta, noise, xp) + log_jacobian

    def reported_mean(self, eta: Floats, noise: Any) -> Floats:
        """Return the mean of each rate, exactly under the log link, and nearly under the logit."""
        return self.link.force(eta + noise**2 / 2)

    def replicate(self, rng: np.random.Generator, eta: Floats, noise: Any) -> Floats:
        return self.link.force(np.minimum(self.simulate(rng, eta, noise), _LARGEST_PREDICTOR))

    def _deviance(self, mean: Floats, noise: float) -> Floats:
        return ((self.observed - mean) / noise) ** 2

    def unusable(self) -> dict[str, Bools]:
        return {"have a rate of zero, which only a likelihood for counts can use": self.rate == 0}

    def kernel(self, observed: Any, eta: Any, noise: Any, xp: Any) -> Any:
        return -0.5 * ((observed - eta) / noise) ** 2 - xp.log(noise)

    def _constant(self, observed: Any, xp: Any) -> Any:
        return -0.5 * np.log(2 * np.pi)

    def moments(self, eta: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
        return eta, np.ones_like(eta), np.full_like(eta, noise**2)

    def simulate(self, rng: np.random.Generator, eta: Floats, noise: Any = None) -> Floats:
        return rng.normal(eta, noise)

    def estimate_noise(self, eta: Floats) -> float:
        return max(float(np.sqrt(np.mean((self.observed - eta) ** 2))), 1e-8)


class Poisson(Likelihood):
    """Deaths are Poisson with mean E m."""

    def kernel(self, observed: Any, eta: Any, noise: Any, xp: Any) -> Any:
        force = self.link.force(eta, xp)
        return observed * self.link.log_force(force, eta, xp) - self.exposure * force

    def _constant(self, observed: Any, xp: Any) -> Any:
        return observed * np.log(self.exposure) - xp.gammaln(observed + 1)

    def moments(self, eta: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
        mean = self.exposure * self.link.force(eta)
        return mean, self.exposure * self.link.force_derivative(eta), mean

    def simulate(self, rng: np.random.Generator, eta: Floats, noise: Any = None) -> Floats:
        return _draw_counts(rng, self.exposure * self.link.force(eta))

    def _deviance(self, mean: Floats, noise: float) -> Floats:
        return 2 * (rel_entr(self.deaths, mean) - self.deaths + mean)


class NegativeBinomial(Poisson):
    """Deaths are Poisson with mean E m G, where G is gamma with mean 1 and sd `overdispersion`."""

    noise_name = "overdispersion"

    def kernel(self, observed: Any, eta: Any, noise: Any, xp: Any) -> Any:
        noise = xp.maximum(noise, _LEAST_OVERDISPERSION)
        size = noise**-2
        force = self.link.force(eta, xp)
        log_odds = xp.log(force) + 2 * xp.log(noise)
        gamma_terms = xp.gammaln(observed + size) - xp.gammaln(size)
        odds = self.exposure * force * noise**2
        return gamma_terms + observed * log_odds - (observed + size) * xp.log1p(odds)

    def total_kernel(self, eta: Any, noise: Any, xp: Any) -> Any:
        """Sum the `kernel` without a gamma function for each cell, which would be most of the work.

        For d deaths and s = 1 / overdispersion^2, Malmsten's formula gives log Gamma(d + s) -
        log Gamma(s) - d log s as the integral over log t of exp(-s t) times the bracket
        d - (1 - exp(-d t)) / (1 - exp(-t)). The bracket is summed over the cells only once.
        """
        variance = xp.maximum(noise, _LEAST_OVERDISPERSION) ** 2
        deaths = self.deaths
        force = self.link.force(eta, xp)
        brackets = [(deaths - np.expm1(-deaths * t) / np.expm1(-t)).sum() for t in _NODES]
        gamma_terms = xp.exp(-_NODES / variance) @ (_SPACING * np.array(brackets))
        log1p_odds = xp.log1p(self.exposure * force * variance)
        # One product gives both the sum weighted by deaths and the plain sum.
        sums = log1p_odds @ np.array([deaths, np.ones_like(deaths)]).T
        return (
            gamma_terms
            + self.link.log_force(force, eta, xp) @ deaths
            - sums[0]
            - sums[1] / variance
        )

    def moments(self, eta: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
        mean, slope, variance = super().moments(eta, noise)
        return mean, slope, variance + (noise * mean) ** 2

    def simulate(self, rng: np.random.Generator, eta: Floats, noise: Any = None) -> Floats:
        mean = self.exposure * self.link.force(eta)
        return _draw_counts(rng, rng.gamma(noise**-2, mean * noise**2))

    def _deviance(self, mean: Floats, noise: float) -> Floats:
        size = max(noise, _LEAST_OVERDISPERSION) ** -2
        log_ratio = np.log1p((self.deaths - mean) / (mean + size))
        return 2 * (rel_entr(self.deaths, mean) - (self.deaths + size) * log_ratio)

    def estimate_noise(self, eta: Floats) -> float:
        def loss(log_noise: float) -> float:
            return -self.log_density(self.deaths, eta, np.exp(log_noise)).sum()

        best = minimize_scalar(loss, bounds=np.log([_LEAST_OVERDISPERSION, 10]), method="bounded")
        return float(np.exp(best.x))


class Binomial(Likelihood):
    """Deaths are binomial with probability q among the initial exposure, E + D / 2."""

    @property
    def lives(self) -> Floats:
        """The initial exposure, E + D / 2: the number alive at the start of the year."""
        return self.exposure + self.deaths / 2

    def unusable(self) -> dict[str, Bools]:
        return {"have more deaths than their initial exposure E + D/2": self.deaths > self.lives}

    def kernel(self, observed: Any, eta: Any, noise: Any, xp: Any) -> Any:
        force = self.link.force(eta, xp)
        log_q = eta - force if self.link.logit else xp.log(-xp.expm1(-force))
        return observed * log_q - (self.lives - observed) * force

    def _constant(self, observed: Any, xp: Any) -> Any:
        # Only this coefficient rounds the counts, as in StMoMo, so log-likelihoods are comparable.
        n, k = self.lives.round(), self.deaths.round()
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    def moments(self, eta: Floats, noise: float) -> tuple[Floats, Floats, Floats]:
        q = -np.expm1(-self.link.force(eta))
        return (
            self.lives * q,
            self.lives * (1 - q) * self.link.force_derivative(eta),
            self.lives * q * (1 - q),
        )

    def simulate(self, rng: np.random.Generator, eta: Floats, noise: Any = None) -> Floats:
        q = -np.expm1(-self.link.force(eta))
        return rng.binomial(self.lives.round().astype(int), q).astype(float)

    def _deviance(self, mean: Floats, noise: float) -> Floats:
        survivors = self.lives - self.deaths
        return 2 * (rel_entr(self.deaths, mean) + rel_entr(survivors, self.lives - mean))


def _draw_counts(rng: np.random.Generator, mean: Floats) -> Floats:
    """Draw Poisson counts, as floats, with their means capped at `_MOST_DEATHS`."""
    return rng.poisson(np.minimum(mean, _MOST_DEATHS)).astype(float)


LIKELIHOODS: dict[str, type[Likelihood]] = {
    "gaussian": Gaussian,
    "poisson": Poisson,
    "binomial": Binomial,
    "negative_binomial": NegativeBinomial,
}
