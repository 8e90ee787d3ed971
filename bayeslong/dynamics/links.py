"""The scales on which a predictor describes mortality."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslong.core.types import Floats


@dataclass(frozen=True)
class Link:
    """The predictor eta is log m, or with `logit` it is logit q, where q = 1 - exp(-m)."""

    logit: bool

    def __str__(self) -> str:
        return "logit q" if self.logit else "log m"

    def force(self, eta: Any, xp: Any = np) -> Any:
        """Return the central death rate m. `xp` is NumPy or PyTensor's tensor module."""
        return xp.log1p(xp.exp(eta)) if self.logit else xp.exp(eta)

    def slope(self, eta: Floats) -> Floats:
        """Return dm / d eta."""
        return 1 / (1 + np.exp(-eta)) if self.logit else np.exp(eta)

    def predictor(self, force: Floats) -> Floats:
        """Invert `force`."""
        return force + np.log(-np.expm1(-force)) if self.logit else np.log(force)

    def survive(self, alive: Floats | float, eta: Floats) -> Floats:
        """Return `alive` times the year's survival probability, in the memory of `eta`."""
        np.exp(eta, out=eta)
        if self.logit:
            eta += 1
            return np.divide(alive, eta, out=eta)
        np.exp(np.negative(eta, out=eta), out=eta)
        return np.multiply(alive, eta, out=eta)


LINKS = {"log": Link(logit=False), "logit": Link(logit=True)}
