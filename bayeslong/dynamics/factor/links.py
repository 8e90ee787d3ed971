"""The scales on which a predictor describes mortality."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.gaussian import black, normal_call, normal_mean


@dataclass(frozen=True)
class Link:
    """The predictor eta is log m, or with `logit` it is logit q, where q = 1 - exp(-m)."""

    logit: bool

    def __str__(self) -> str:
        return "logit q" if self.logit else "log m"

    def __getitem__(self, draws: Ints | slice) -> Self:
        return self

    def force(self, eta: Any, xp: Any = np) -> Any:
        """Return the central death rate m. `xp` is NumPy or PyTensor's tensor module."""
        return xp.log1p(xp.exp(eta)) if self.logit else xp.exp(eta)

    def log_of(self, force: Any, eta: Any, xp: Any = np) -> Any:
        """Return log m from m and its predictor, which under the log link takes no work."""
        return xp.log(force) if self.logit else eta

    def slope(self, eta: Floats) -> Floats:
        """Return dm / d eta."""
        return 1 / (1 + np.exp(-eta)) if self.logit else np.exp(eta)

    def predictor(self, force: Floats) -> Floats:
        """Invert `force`."""
        return force + np.log(-np.expm1(-force)) if self.logit else np.log(force)

    def mean_force(self, mean: Floats, variance: Floats) -> Floats:
        """Return the mean of m when eta is normal: exp(mean + variance / 2), or by quadrature."""
        if self.logit:
            return normal_mean(self.force, mean, variance)
        return np.exp(mean + variance / 2)

    def force_call(self, mean: Floats, variance: Floats, strike: float) -> Floats:
        """Return the mean of max(m - `strike`, 0), which under the log link is Black's formula."""
        if not self.logit:
            return black(self.mean_force(mean, variance), strike, variance)
        return normal_call(lambda eta: self.force(eta) - strike, mean, variance, self._root(strike))

    def probability_call(self, mean: Floats, variance: Floats, strike: float) -> Floats:
        """Return the mean of max(q - `strike`, 0)."""
        root = self._root(-np.log1p(-strike)) if strike < 1 else np.inf
        return normal_call(lambda eta: -np.expm1(-self.force(eta)) - strike, mean, variance, root)

    def _root(self, force: float) -> float:
        return float(self.predictor(np.array(force))) if force else -np.inf

    def survive(self, alive: Floats | float, eta: Floats) -> Floats:
        """Return `alive` times the year's survival probability, in the memory of `eta`."""
        np.exp(eta, out=eta)
        if self.logit:
            eta += 1
            return np.divide(alive, eta, out=eta)
        np.exp(np.negative(eta, out=eta), out=eta)
        return np.multiply(alive, eta, out=eta)


@dataclass(frozen=True, eq=False)
class MixedLink:
    """The links of a walk whose draws, on the first axis, are `logit` or not, each for itself."""

    logit: Bools

    def __getitem__(self, draws: Ints | slice) -> "MixedLink":
        return MixedLink(self.logit[draws])

    def _by_draw(self, method: Callable[..., Floats], *arguments: Any) -> Floats:
        found = np.empty(np.broadcast_shapes(*map(np.shape, arguments)))
        for link in LINKS.values():
            own = self.logit == link.logit
            found[own] = method(link, *(x[own] if np.ndim(x) else x for x in arguments))
        return found

    force = partialmethod(_by_draw, Link.force)
    mean_force = partialmethod(_by_draw, Link.mean_force)
    force_call = partialmethod(_by_draw, Link.force_call)
    probability_call = partialmethod(_by_draw, Link.probability_call)
    survive = partialmethod(_by_draw, Link.survive)


LINKS = {"log": Link(logit=False), "logit": Link(logit=True)}
