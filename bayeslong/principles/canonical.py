"""Canonical valuation (Stutzer, 1996; Li and Ng, 2011)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import Shifted, thin_weights
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import checked, pilot
from bayeslong.principles.solver import solve, solve_near


class Canonical(Principle):
    """The mean present value under the maximum-entropy weights that reprice every quote.

    The weight of a path is proportional to exp(tilt . X), where X holds the present values of
    the quoted instruments along it. No other weights that reprice them are closer to the
    real-world ones in relative entropy.
    """

    is_linear: ClassVar[bool] = True

    @property
    def uses_quotes(self) -> bool:
        return True

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        whiten = _whitening(distribution, market)
        premium = market.prices - distribution.mean(market.claims)
        paths, point, converged = solve_near(
            lambda aim: Shifted.towards(distribution, market.claims, _tilt(whiten, aim)),
            lambda paths, start: _fit(paths, market, whiten, start),
            guess=np.vecdot(whiten, premium.T[:, None, :]),  # Exact if X were Gaussian.
        )
        tilt = _tilt(whiten, point)
        weights = paths.weights(tilt)
        names = ["tilt"] if len(market) == 1 else [f"tilt[{i}]" for i in range(len(market))]
        fit = checked(
            dict(zip(names, tilt.T, strict=True)),
            np.vecdot(paths.values, weights),
            market,
            converged,
            size=len(market),
        )
        calibration = Calibration(fit.parameters, fit.flags | thin_weights(distribution, weights))
        return Outcome(distribution.mean(claims, paths.measure, weights), calibration)


def _whitening(distribution: PathDistribution, market: Market) -> Floats:
    """Return (batch, quote, quote) rows that make the quoted values uncorrelated, of unit sd.

    A quote that the others already determine gets a row of zeros.
    """
    values = pilot(distribution, market.claims).swapaxes(0, 1)
    sd = values.std(axis=-1)
    random = sd > 1e-12 * np.array([claim.notional for claim in market.claims])
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=random)
    values *= scale[..., None]
    variances, axes = np.linalg.eigh(values @ values.mT / values.shape[-1])
    stretch = np.where(variances > 1e-12, variances.clip(min=1e-12) ** -0.5, 0.0)
    return stretch[..., None] * axes.mT * scale[:, None, :]


def _tilt(whiten: Floats, point: Floats) -> Floats:
    return np.vecdot(whiten.mT, point[:, None, :])


def _fit(paths: Shifted, market: Market, whiten: Floats, start: Floats) -> tuple[Floats, Bools]:
    """Solve for the tilt in whitened units. The Jacobian is the tilted covariance."""
    excess = whiten @ (paths.values - market.prices[..., None]).swapaxes(0, 1)
    standard = Shifted(paths.measure, excess.swapaxes(0, 1), paths.log_ratio)

    def errors(point: Floats, batches: Ints) -> Floats:
        part = standard.take(batches)
        return np.vecdot(part.values, part.weights(point)).T

    def covariance(point: Floats, batches: Ints) -> Floats:
        part = standard.take(batches)
        weights = part.weights(point)
        centred = (part.values - np.vecdot(part.values, weights)[..., None]).swapaxes(0, 1)
        return (centred * weights[:, None]) @ centred.mT

    return solve(errors, start, jacobian=covariance)
