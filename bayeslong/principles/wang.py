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
    Shifted,
    steepest_ascent,
    thin_weights,
)
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import by_claim, checked, pilot, price_under, weighted
from bayeslong.principles.solver import solve, solve_near

_Cdf = Callable[[Floats], Floats]

_FARTHEST_AIM = 8.0
_TABULATED = 10.0


class Wang(Principle):
    """The mean present value under probabilities distorted by the Wang transform.

    A probability p becomes Q(Phi^-1(p) + lambda), where Q is normal or Student's t.

    Parameters
    ----------
    distort
        "survival" takes p to be each path's survivor index (Leung, Fung and O'Hare, eq. 6), and
        has no meaning for contracts on other indices. "payoff" takes it to be the probability
        that the present value exceeds each level, as Wang does.
    degrees_of_freedom
        Makes Q Student's. That distorts even when lambda is zero.
    market_price_of_risk
        Lambda. If left out it is calibrated, by least squares when there are several quotes.
    """

    distort: Literal["survival", "payoff"] = "survival"
    degrees_of_freedom: Annotated[Number, Field(ge=1)] | None = None
    market_price_of_risk: Number | None = None

    @property
    def uses_quotes(self) -> bool:
        return self.market_price_of_risk is None

    @property
    def is_linear(self) -> bool:  # type: ignore[override]
        return self.distort == "survival"

    def accepts(self, claim: Claim) -> bool:
        future = (index for index in claim.reads if index.time or index.until)
        return self.distort == "payoff" or all(index.name == "survivor" for index in future)

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        if self.distort == "payoff":
            return self._distort_payoff(distribution, claims, market)
        if self.market_price_of_risk is None:
            return price_under(self._measure, distribution, claims, market, size=1, name=_named)[0]
        point = np.full((distribution.batch_count, 1), self.market_price_of_risk)
        return Outcome(
            distribution.mean(claims, self._measure(distribution, point)),
            Calibration(_named(point)),
        )

    @property
    def _cdf(self) -> _Cdf:
        return ndtr if self.degrees_of_freedom is None else _student(self.degrees_of_freedom)

    @property
    def _tail_weight(self) -> float:
        """How far to spread the paths, so that the outermost lie near Student's own quantiles."""
        return (
            0.0 if self.degrees_of_freedom is None else min(1.2, 1.7 / self.degrees_of_freedom**0.5)
        )

    def _measure(
        self, distribution: PathDistribution, point: Floats, batches: Ints | None = None
    ) -> Measure:
        lambdas, cdf = distribution.by_draw(point), self._cdf

        def distort(alive: Floats, draws: slice) -> Floats:
            # An index above 1, from an intensity below 0, is no probability and stays as it is.
            moved = cdf(ndtri(alive) + lambdas[draws])
            return moved if alive.max() <= 1 else np.where(alive > 1, alive, moved)

        return Measure(distort=distort)

    def _distort_payoff(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        if self.market_price_of_risk is None:
            aim, point, calibration = self._calibrate_payoff(distribution, market)
        else:
            aim = point = np.full((distribution.batch_count, 1), self.market_price_of_risk)
            calibration = Calibration(_named(point))
        values, flags = [], []
        for claim in claims:
            ladder = _Ladder.of(distribution, claim, aim, self._tail_weight)
            values.append(ladder.mean(self._cdf, point))
            flags.append(ladder.flags(distribution, self._cdf, point))
        return Outcome(np.array(values), calibration, flags=by_claim(flags))

    def _calibrate_payoff(
        self, distribution: PathDistribution, market: Market
    ) -> tuple[Floats, Floats, Calibration]:
        """Return the lambda that the paths are aimed at, the one that fits, and its check."""
        cdf = self._cdf

        def fit(ladders: list[_Ladder], start: Floats) -> tuple[Floats, Bools]:
            def errors(point: Floats, batches: Ints) -> Floats:
                values = [ladder.mean(cdf, point, batches) for ladder in ladders]
                return weighted(market, np.array(values), batches)

            return solve(errors, start)

        ladders, point, converged = solve_near(
            lambda aim: [
                _Ladder.of(distribution, claim, aim, self._tail_weight) for claim in market.claims
            ],
            fit,
            _gaussian_guess(distribution, market),
        )
        values = np.array([ladder.mean(cdf, point) for ladder in ladders])
        check = checked(_named(point), values, market, converged, size=1)
        thin = by_claim([ladder.flags(distribution, cdf, point) for ladder in ladders])
        flags = check.flags | {code: marked.max(axis=0) for code, marked in thin.items()}
        return ladders[0].aim, point, Calibration(check.parameters, flags)


def _gaussian_guess(distribution: PathDistribution, market: Market) -> Floats:
    """Return the lambda that would fit if payoffs were Gaussian: the premium over the sd."""
    notionals = [claim.notional for claim in market.claims]
    sd = pilot(distribution, market.claims).std(axis=-1).T / notionals * market.weights
    premium = -weighted(market, distribution.mean(market.claims))
    guess = np.vecdot(sd, premium) / np.vecdot(sd, sd).clip(min=1e-24)
    return guess[:, None].clip(-_FARTHEST_AIM, _FARTHEST_AIM)


@dataclass(frozen=True, eq=False)
class _Ladder:
    """A payoff as its lowest value and the rises above it, with each rise's normal score.

    The distorted mean is the lowest value plus the sum of rise x Q(Phi^-1(P(reached)) + lambda).
    Paths are moved to where that puts its weight, since there P(reached) must be accurate.
    """

    aim: Floats
    lowest: Floats
    rises: Floats
    scores: Floats
    order: Ints

    @classmethod
    def of(
        cls, distribution: PathDistribution, claim: Claim, aim: Floats, tail_weight: float
    ) -> Self:
        aim = np.nan_to_num(aim).clip(-_FARTHEST_AIM, _FARTHEST_AIM)
        upwards = steepest_ascent(distribution, [claim], np.ones((len(distribution.dynamics), 1)))
        moves = np.abs(upwards).sum(axis=(1, 2))[:, None] > 0
        paths = Shifted.along(
            distribution,
            [claim],
            ImportanceProposal(upwards, moves * distribution.by_draw(aim), tail_weight=tail_weight),
        )
        order = np.argsort(paths.values[0], axis=-1)
        levels = np.take_along_axis(paths.values[0], order, axis=-1)
        probabilities = (
            np.exp(np.take_along_axis(paths.log_ratio, order, axis=-1)) / order.shape[-1]
        )
        above, below = (
            probabilities[:, :0:-1].cumsum(axis=-1)[:, ::-1],
            probabilities[:, :-1].cumsum(axis=-1),
        )
        # The chances need not sum to one, so each tail is measured from its own end.
        scores = np.where(above < below, 1, -1) * ndtri(np.minimum(above, below).clip(max=1 / 2))
        return cls(aim, levels[:, 0], np.diff(levels), scores, order)

    def mean(self, cdf: _Cdf, point: Floats, batches: Ints | slice = slice(None)) -> Floats:
        reached = cdf(self.scores[batches] + point)
        return self.lowest[batches] + np.vecdot(self.rises[batches], reached)

    def flags(self, distribution: PathDistribution, cdf: _Cdf, point: Floats) -> dict[str, Bools]:
        mass = -np.diff(cdf(self.scores + point), prepend=1.0, append=0.0)
        # Weight on tied values, such as an option's zeros, is exact however few paths carry it.
        tied = np.pad(self.rises == 0, [(0, 0), (1, 1)])
        weights = np.empty_like(mass)
        np.put_along_axis(weights, self.order, mass * ~(tied[:, 1:] | tied[:, :-1]), axis=-1)
        return thin_weights(distribution, weights)


@cache
def _student(degrees_of_freedom: float) -> _Cdf:
    """Return Student's distribution function as a spline: good to 1e-12, and far quicker."""
    from scipy.interpolate import CubicSpline

    grid = np.linspace(-_TABULATED, _TABULATED, 2**13)
    spline = CubicSpline(grid, stdtr(degrees_of_freedom, grid))

    def cdf(x: Floats) -> Floats:
        values, beyond = spline(x), np.abs(x) > _TABULATED
        values[beyond] = stdtr(degrees_of_freedom, x[beyond])
        return values

    return cdf


def _named(point: Floats) -> dict[str, Floats]:
    return {"market_price_of_risk": point[:, 0]}
