"""Link functions, which relate a model's linear predictor to the death rate."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.gaussian import black, normal_call, normal_mean


@dataclass(frozen=True)
class Link:
    """The link between the predictor eta and the central death rate m.

    eta is log m, or with `logit` it is logit q, where q = 1 - exp(-m). A method that takes a `mean`
    and a `variance` treats eta as normal with those moments.
    """

    logit: bool

    def __str__(self) -> str:
        return "logit q" if self.logit else "log m"

    def __getitem__(self, draws: Ints | slice) -> Self:
        """Return this link, which all draws share, so that it can be indexed like a `MixedLink`."""
        return self

    def force(self, eta: Any, xp: Any = np) -> Any:
        """Return the central death rate m. `xp` is NumPy or PyTensor's tensor module."""
        return xp.log1p(xp.exp(eta)) if self.logit else xp.exp(eta)

    def log_force(self, force: Any, eta: Any, xp: Any = np) -> Any:
        """Return log m, given both m and its predictor `eta`. Under the log link it is `eta`."""
        return xp.log(force) if self.logit else eta

    def force_derivative(self, eta: Floats) -> Floats:
        """Return the derivative of the death rate m with respect to eta."""
        return 1 / (1 + np.exp(-eta)) if self.logit else np.exp(eta)

    def predictor(self, force: Floats) -> Floats:
        """Return the predictor eta that gives a central death rate."""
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
        root = self._predictor_at_force(strike)
        return normal_call(lambda eta: self.force(eta) - strike, mean, variance, root)

    def probability_call(self, mean: Floats, variance: Floats, strike: float) -> Floats:
        """Return the mean of max(q - `strike`, 0), by quadrature."""
        root = self._predictor_at_force(-np.log1p(-strike)) if strike < 1 else np.inf
        return normal_call(lambda eta: -np.expm1(-self.force(eta)) - strike, mean, variance, root)

    def _predictor_at_force(self, force: float) -> float:
        """Return the predictor at which the death rate is `force`, or minus infinity for 0."""
        return float(self.predictor(np.array(force))) if force else -np.inf

    def survive_in_place(self, alive: Floats | float, eta: Floats) -> Floats:
        """Return `alive` times the year's survival probability exp(-m).

        For speed, the result is written into the array `eta`, whose values are lost.
        """
        np.exp(eta, out=eta)
        if self.logit:
            eta += 1
            return np.divide(alive, eta, out=eta)
        np.exp(np.negative(eta, out=eta), out=eta)
        return np.multiply(alive, eta, out=eta)


@dataclass(frozen=True, eq=False)
class MixedLink:
    """A link that is logit in some draws and log in the others, for a stack of models.

    `logit` is a (draw,) mask. This class has only those methods of `Link` that simulation and exact
    prices need, and their array arguments have the draws on the first axis.
    """

    logit: Bools

    def __getitem__(self, draws: Ints | slice) -> "MixedLink":
        return MixedLink(self.logit[draws])

    def _apply_by_draw(self, method: Callable[..., Floats], *arguments: Any) -> Floats:
        """Apply a method of `Link` to each draw's rows of the arguments, under that draw's link."""
        result = np.empty(np.broadcast_shapes(*map(np.shape, arguments)))
        for link in LINKS.values():
            uses_link = self.logit == link.logit
            selected = (x[uses_link] if np.ndim(x) else x for x in arguments)
            result[uses_link] = method(link, *selected)
        return result

    force = partialmethod(_apply_by_draw, Link.force)
    mean_force = partialmethod(_apply_by_draw, Link.mean_force)
    force_call = partialmethod(_apply_by_draw, Link.force_call)
    probability_call = partialmethod(_apply_by_draw, Link.probability_call)
    survive_in_place = partialmethod(_apply_by_draw, Link.survive_in_place)


LINKS = {"log": Link(logit=False), "logit": Link(logit=True)}
