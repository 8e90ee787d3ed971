"""The Wang transform (Wang, 2002), of the survivor index or of the payoff's distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field
from scipy.special import ndtr, ndtri, stdtr

from bayeslong.core.spec import Number
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.engine.importance_sampling import (
    ImportanceProposal,
    ImportanceSample,
    degenerate_weight_flags,
    steepest_ascent,
)
from bayeslong.principles.base import Principle
from bayeslong.principles.calibration import (
    calibrate_and_price,
    check_repricing,
    pilot_sample,
    weighted_errors,
)
from bayeslong.principles.result import Calibration, PrincipleResult, merge_flags, stack_flags
from bayeslong.principles.solver import solve, solve_with_resampling

_Cdf = Callable[[Floats], Floats]

# The farthest that an importance sample is centred from the origin, in standard deviations.
_MAX_SHIFT = 8.0
# Student's distribution function is interpolated within this distance of zero.
_SPLINE_RANGE = 10.0


class Wang(Principle):
    """The mean present value under probabilities distorted by the Wang transform.

    With Phi the normal distribution function, and Q either Phi or that of Student's t, each
    probability p becomes::

        g(p) = Q(Phi^-1(p) + lambda)

    Parameters
    ----------
    distort : {"survival", "payoff"}, default "survival"
        "survival" takes p to be each path's survivor index (Leung, Fung and O'Hare, eq. 6), and
        has no meaning for contracts on other indices. "payoff" takes it to be the probability
        that the present value exceeds each level, as Wang does. That is a seller's price, which
        loads floors upwards as well as caps.
    degrees_of_freedom : float, optional
        Makes Q Student's t, with 1 or more degrees of freedom. That distorts even when lambda is
        zero. By default Q is normal.
    market_price_of_risk : float, optional
        Lambda, in standard deviations. If left out it is calibrated to the quotes, by least squares
        when there are several.

    References
    ----------
    Wang, S. (2002). A universal framework for pricing financial and insurance risks. ASTIN
    Bulletin 32, 213-234.

    Leung, Fung and O'Hare. Slides on the pricing of S-forwards under four principles.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> principle = bl.Wang(market_price_of_risk=0.1)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
        principle  predictive
    0  real_world       13.56
    3        wang       13.97
    """

    distort: Literal["survival", "payoff"] = "survival"
    degrees_of_freedom: Annotated[Number, Field(ge=1)] | None = None
    market_price_of_risk: Number | None = None

    @property
    def uses_quotes(self) -> bool:
        return self.market_price_of_risk is None

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        """Whether prices are means under one measure, as they are if survival is distorted."""
        return self.distort == "survival"

    def supports_claim(self, claim: Claim) -> bool:
        if self.distort == "payoff":
            return True
        future_indices = (index for index in claim.reads if index.time or index.until)
        return all(index.name == "survivor" for index in future_indices)

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        if self.distort == "payoff":
            return self._price_distorting_payoff(distribution, claims, market)
        return self._price_distorting_survival(distribution, claims, market)

    @property
    def _cdf(self) -> _Cdf:
        """The outer distribution function of the transform, Q."""
        return ndtr if self.degrees_of_freedom is None else _student_cdf(self.degrees_of_freedom)

    @property
    def _tail_weight(self) -> float:
        """The `tail_weight` of the importance proposal, which is 0 if Q is normal.

        If Q is Student's t, it puts the outermost paths near that distribution's own quantiles.
        """
        if self.degrees_of_freedom is None:
            return 0.0
        return min(1.2, 1.7 / self.degrees_of_freedom**0.5)

    def _price_distorting_survival(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        """Price the claims with the transform applied to each path's survivor indices."""
        if self.market_price_of_risk is None:
            outcome, _ = calibrate_and_price(
                self._survival_measure,
                distribution,
                claims,
                market,
                parameter_count=1,
                name_parameters=_name_lambda,
            )
            return outcome
        lambdas = np.full((distribution.batch_count, 1), self.market_price_of_risk)
        values = distribution.mean(claims, self._survival_measure(distribution, lambdas))
        return PrincipleResult(values, Calibration(_name_lambda(lambdas)))

    def _survival_measure(
        self, distribution: PathDistribution, lambdas: Floats, batches: Ints | None = None
    ) -> Measure:
        """Return the measure that distorts survivor indices by (batch, 1) lambdas.

        `batches` is unused, and makes the method a `MeasureBuilder`.
        """
        draw_lambdas = distribution.by_draw(lambdas)
        cdf = self._cdf

        def distort(survival: Floats, draws: slice) -> Floats:
            distorted = cdf(ndtri(survival) + draw_lambdas[draws])
            if survival.max() <= 1:
                return distorted
            # An index above 1, from an intensity below 0, is no probability and stays as it is.
            return np.where(survival > 1, survival, distorted)

        return Measure(distort=distort)

    def _price_distorting_payoff(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        """Price the claims with the transform applied to the distribution of each present value."""
        if self.market_price_of_risk is None:
            shift, lambdas, calibration = self._calibrate_payoff_transform(distribution, market)
        else:
            shift = lambdas = np.full((distribution.batch_count, 1), self.market_price_of_risk)
            calibration = Calibration(_name_lambda(lambdas))
        values, flags = [], []
        for claim in claims:
            curve = _ExceedanceCurve.simulate(distribution, claim, shift, self._tail_weight)
            values.append(curve.distorted_mean(self._cdf, lambdas))
            flags.append(curve.sample_size_flags(distribution, self._cdf, lambdas))
        return PrincipleResult(np.array(values), calibration, flags=stack_flags(flags))

    def _calibrate_payoff_transform(
        self, distribution: PathDistribution, market: Market
    ) -> tuple[Floats, Floats, Calibration]:
        """Fit the lambda of the payoff's transform to the quotes.

        Return the (batch, 1) shift of the importance sample on which the fit ended, the (batch, 1)
        lambdas, and the calibration. Pricing a quoted claim with that same shift reproduces its
        fitted value.
        """
        cdf = self._cdf

        def simulate_curves(shift: Floats) -> list[_ExceedanceCurve]:
            return [
                _ExceedanceCurve.simulate(distribution, claim, shift, self._tail_weight)
                for claim in market.claims
            ]

        def fit(curves: list[_ExceedanceCurve], start: Floats) -> tuple[Floats, Bools]:
            def errors(lambdas: Floats, batches: Ints) -> Floats:
                values = [curve.distorted_mean(cdf, lambdas, batches) for curve in curves]
                return weighted_errors(market, np.array(values), batches)

            return solve(errors, start)

        guess = _gaussian_guess(distribution, market)
        curves, lambdas, converged = solve_with_resampling(simulate_curves, fit, guess)
        values = np.array([curve.distorted_mean(cdf, lambdas) for curve in curves])
        check = check_repricing(_name_lambda(lambdas), values, market, converged, parameter_count=1)
        quote_flags = [curve.sample_size_flags(distribution, cdf, lambdas) for curve in curves]
        flags = check.flags | merge_flags(stack_flags(quote_flags))
        return curves[0].proposal_shift, lambdas, Calibration(check.parameters, flags)


def _gaussian_guess(distribution: PathDistribution, market: Market) -> Floats:
    """Return the (batch, 1) lambda that would fit Gaussian payoffs: the premium over the sd."""
    notionals = [claim.notional for claim in market.claims]
    sd = pilot_sample(distribution, market.claims).std(axis=-1).T / notionals * market.weights
    premium = -weighted_errors(market, distribution.mean(market.claims))
    guess = np.vecdot(sd, premium) / np.vecdot(sd, sd).clip(min=1e-24)
    return guess[:, None].clip(-_MAX_SHIFT, _MAX_SHIFT)


@dataclass(frozen=True, eq=False)
class _ExceedanceCurve:
    """The empirical probability that a present value exceeds each level, from a sorted sample.

    The distorted mean is the lowest value, plus the sum over the steps between sorted values of
    each increment times Q(Phi^-1(P) + lambda), where P is the probability of a value at or above
    the step's upper end. The sample is an importance sample, shifted to where that sum has its
    weight, since there P must be accurate.

    Attributes
    ----------
    proposal_shift : (batch, 1)
        How far the innovations were shifted, in standard deviations.
    lowest : (batch,)
        The lowest present value.
    increments, normal_scores : (batch, path - 1)
        The steps between the sorted values, and Phi^-1(P) for each.
    order : (batch, path)
        The permutation that sorts the paths.
    """

    proposal_shift: Floats
    lowest: Floats
    increments: Floats
    normal_scores: Floats
    order: Ints

    @classmethod
    def simulate(
        cls, distribution: PathDistribution, claim: Claim, shift: Floats, tail_weight: float
    ) -> Self:
        """Build a claim's curve from an importance sample of its present value.

        The innovations are shifted by the (batch, 1) distance `shift`, in the direction in which
        the present value rises fastest.
        """
        shift = np.nan_to_num(shift).clip(-_MAX_SHIFT, _MAX_SHIFT)
        direction = steepest_ascent(distribution, [claim], np.ones((len(distribution.dynamics), 1)))
        has_direction = np.abs(direction).sum(axis=(1, 2))[:, None] > 0
        centre = has_direction * distribution.by_draw(shift)
        proposal = ImportanceProposal(direction, centre, tail_weight=tail_weight)
        paths = ImportanceSample.from_proposal(distribution, [claim], proposal)

        order = np.argsort(paths.values[0], axis=-1)
        levels = np.take_along_axis(paths.values[0], order, axis=-1)
        likelihood_ratios = np.exp(np.take_along_axis(paths.log_ratio, order, axis=-1))
        probabilities = likelihood_ratios / order.shape[-1]
        # The probabilities need not sum to one, so each tail is measured from its own end.
        above = probabilities[:, :0:-1].cumsum(axis=-1)[:, ::-1]
        below = probabilities[:, :-1].cumsum(axis=-1)
        scores = np.where(above < below, 1, -1) * ndtri(np.minimum(above, below).clip(max=1 / 2))
        return cls(shift, levels[:, 0], np.diff(levels), scores, order)

    def distorted_mean(
        self, cdf: _Cdf, lambdas: Floats, batches: Ints | slice = slice(None)
    ) -> Floats:
        """Return the (batch,) Wang prices of some `batches`, given their (batch, 1) `lambdas`.

        `cdf` is the transform's outer distribution function, Q.
        """
        exceedance = cdf(self.normal_scores[batches] + lambdas)
        return self.lowest[batches] + np.vecdot(self.increments[batches], exceedance)

    def sample_size_flags(
        self, distribution: PathDistribution, cdf: _Cdf, lambdas: Floats
    ) -> dict[str, Bools]:
        """Flag the batches whose distorted probabilities rest on too few paths or draws."""
        mass = -np.diff(cdf(self.normal_scores + lambdas), prepend=1.0, append=0.0)
        # Weight on tied values, such as an option's zeros, is exact however few paths carry it.
        is_flat = np.pad(self.increments == 0, [(0, 0), (1, 1)])
        is_tied = is_flat[:, 1:] | is_flat[:, :-1]
        weights = np.empty_like(mass)
        np.put_along_axis(weights, self.order, mass * ~is_tied, axis=-1)
        return degenerate_weight_flags(distribution, weights)


@cache
def _student_cdf(degrees_of_freedom: float) -> _Cdf:
    """Return the distribution function of Student's t, interpolated by a spline near zero.

    The spline is accurate to 1e-12, and far quicker than SciPy's `stdtr`, which is used elsewhere.
    """
    from scipy.interpolate import CubicSpline

    grid = np.linspace(-_SPLINE_RANGE, _SPLINE_RANGE, 2**13)
    spline = CubicSpline(grid, stdtr(degrees_of_freedom, grid))

    def cdf(x: Floats) -> Floats:
        values = spline(x)
        is_outside = np.abs(x) > _SPLINE_RANGE
        values[is_outside] = stdtr(degrees_of_freedom, x[is_outside])
        return values

    return cdf


def _name_lambda(lambdas: Floats) -> dict[str, Floats]:
    """Return (batch, 1) lambdas under their output name."""
    return {"market_price_of_risk": lambdas[:, 0]}
