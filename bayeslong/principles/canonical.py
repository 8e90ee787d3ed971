"""Canonical valuation (Stutzer, 1996; Li and Ng, 2011)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import ImportanceSample, degenerate_weight_flags
from bayeslong.principles.base import Principle
from bayeslong.principles.calibration import check_repricing, pilot_sample
from bayeslong.principles.result import Calibration, PrincipleResult
from bayeslong.principles.solver import solve, solve_with_resampling


class Canonical(Principle):
    """The mean present value under the maximum-entropy weights that reprice every quote.

    With X the contract's present value along a path, and Y the vector of the quoted instruments'
    present values along it::

        price = E[X exp(tilt . Y)] / E[exp(tilt . Y)]

    The principle has no parameters to give. `tilt`, one number for each quote and per unit of
    money, is always calibrated, so quotes are required. No other weights that reprice the quotes
    are closer to the real-world ones in relative entropy. If no weights reprice them, as with many
    quotes on similar contracts, the result is flagged "no_root".

    References
    ----------
    Stutzer (1996).

    Li and Ng (2011).

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> quote = bl.Quote(bl.LongevityBond(age=65, maturity=25), spread_bp=20)
    >>> principle = bl.Canonical()
    >>> bond = bl.LongevityBond(age=70, maturity=20)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03), quotes=quote)
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
        principle  predictive
    0  real_world       11.06
    3   canonical       11.30
    """

    is_linear: ClassVar[bool] = True

    @property
    def uses_quotes(self) -> bool:
        return True

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        whitening = _whitening_matrix(distribution, market)
        premium = market.prices - distribution.mean(market.claims)
        paths, whitened_tilt, converged = solve_with_resampling(
            lambda centre: ImportanceSample.for_tilt(
                distribution, market.claims, _unwhiten_tilt(whitening, centre)
            ),
            lambda paths, start: _solve_for_tilt(paths, market, whitening, start),
            # This guess would be exact if the quoted present values were Gaussian.
            guess=np.vecdot(whitening, premium.T[:, None, :]),
        )
        tilt = _unwhiten_tilt(whitening, whitened_tilt)
        weights = paths.weights(tilt)
        names = ["tilt"] if len(market) == 1 else [f"tilt[{i}]" for i in range(len(market))]
        parameters = dict(zip(names, tilt.T, strict=True))
        quoted_values = np.vecdot(paths.values, weights)
        fit = check_repricing(parameters, quoted_values, market, converged, len(market))
        calibration = Calibration(
            fit.parameters, fit.flags | degenerate_weight_flags(distribution, weights)
        )
        return PrincipleResult(distribution.mean(claims, paths.measure, weights), calibration)


def _whitening_matrix(distribution: PathDistribution, market: Market) -> Floats:
    """Return the (batch, quote, quote) matrix that decorrelates the quoted values, to unit sd.

    Each combination of the quoted values that has no variance, as when some quotes determine
    another, gives a row of zeros.
    """
    values = pilot_sample(distribution, market.claims).swapaxes(0, 1)
    sd = values.std(axis=-1)
    is_random = sd > 1e-12 * np.array([claim.notional for claim in market.claims])
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=is_random)
    values *= inverse_sd[..., None]
    eigenvalues, eigenvectors = np.linalg.eigh(values @ values.mT / values.shape[-1])
    inverse_roots = np.where(eigenvalues > 1e-12, eigenvalues.clip(min=1e-12) ** -0.5, 0.0)
    return inverse_roots[..., None] * eigenvectors.mT * inverse_sd[:, None, :]


def _unwhiten_tilt(whitening: Floats, whitened_tilt: Floats) -> Floats:
    """Convert a (batch, quote) tilt on the whitened values into one per unit of money."""
    return np.vecdot(whitening.mT, whitened_tilt[:, None, :])


def _solve_for_tilt(
    paths: ImportanceSample, market: Market, whitening: Floats, start: Floats
) -> tuple[Floats, Bools]:
    """Return the (batch, quote) whitened tilt that reprices the quotes, and where it converged.

    The Jacobian of the pricing errors is the covariance of the quoted values under the tilt.
    """
    excess = whitening @ (paths.values - market.prices[..., None]).swapaxes(0, 1)
    whitened = ImportanceSample(paths.measure, excess.swapaxes(0, 1), paths.log_ratio)

    def errors(tilt: Floats, batches: Ints) -> Floats:
        subset = whitened.take(batches)
        return np.vecdot(subset.values, subset.weights(tilt)).T

    def covariance(tilt: Floats, batches: Ints) -> Floats:
        subset = whitened.take(batches)
        weights = subset.weights(tilt)
        centred = (subset.values - np.vecdot(subset.values, weights)[..., None]).swapaxes(0, 1)
        return (centred * weights[:, None]) @ centred.mT

    return solve(errors, start, jacobian=covariance)
