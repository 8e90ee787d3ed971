"""The price at which a hedger's demand meets an investor's supply (Zhou, Li and Tan, 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import SerializeAsAny

from bayeslong.core.spec import Positive
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import Shifted, thin_weights
from bayeslong.principles.base import Outcome, Principle
from bayeslong.principles.calibration import REPRICING_TOLERANCE, by_claim, pilot
from bayeslong.principles.solver import solve, solve_near

_SCHEDULE = np.linspace(0, 2, 17)


@dataclass(frozen=True, eq=False)
class _Party:
    """One side's paths of [X] or [X, L]. At n contracts its tilt is `base` + n `slope`."""

    paths: Shifted
    base: Floats
    slope: Floats

    def weights(self, traded: Floats, batches: Ints) -> Floats:
        return self.paths.take(batches).weights(self.base + traded[:, None] * self.slope)

    def quote(self, traded: Floats, batches: Ints) -> Floats:
        return np.vecdot(self.paths.take(batches).values[0], self.weights(traded, batches))


class Tatonnement(Principle):
    """The price at which a hedger and an investor with exponential utility agree to trade.

    The hedger owes L. At n contracts they bid the mean of X under weights exp(ka (L - n X)), and
    the investor asks its mean under exp(kb n X). The price is where the two meet, and the
    quantity `traded` is that n. When L = X, n = ka / (ka + kb). No quote is used.

    Parameters
    ----------
    hedger_risk_aversion, investor_risk_aversion
        ka and kb, per unit of money, so the price depends on the notional.
    liability
        The instrument whose payoff the hedger owes; by default each priced contract itself.
    """

    hedger_risk_aversion: Positive
    investor_risk_aversion: Positive
    liability: SerializeAsAny[Contract] | None = None

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        owed = market.held.get(self.liability)
        found = [self._clear(distribution, claim, owed) for claim in claims]
        values, traded, flags = zip(*found, strict=True)
        return Outcome(
            np.array(values), quantities={"traded": np.array(traded)}, flags=by_claim(flags)
        )

    def schedules(
        self,
        distribution: PathDistribution,
        claim: Claim,
        market: Market,
        equilibrium: tuple[float, float],
    ) -> dict[str, Floats]:
        traded, price, only = np.array([equilibrium[0]]), equilibrium[1], np.arange(1)
        curves = {"traded": _SCHEDULE * (equilibrium[0] or 1.0)}
        parties = self._parties(distribution, claim, market.held.get(self.liability, claim), traded)
        for name, party in zip(["bid", "ask"], parties, strict=True):
            # The curves may use fewer paths than the price did, so they are anchored to it.
            values = party.paths.values[0] + price - party.quote(traded, only)
            weights = (party.weights(n, only) for n in curves["traded"][:, None])
            curves[name] = np.hstack(
                [
                    np.where(
                        thin_weights(distribution, w)["few_paths"], np.nan, np.vecdot(values, w)
                    )
                    for w in weights
                ]
            )
        return curves

    @property
    def holdings(self) -> tuple[Contract, ...]:
        return () if self.liability is None else (self.liability,)

    @property
    def _share(self) -> float:
        return self.hedger_risk_aversion / (self.hedger_risk_aversion + self.investor_risk_aversion)

    def _clear(
        self, distribution: PathDistribution, claim: Claim, owed: Claim | None
    ) -> tuple[Floats, Floats, dict[str, Bools]]:
        """Return the price, the quantity and the flags in each batch."""
        everyone = np.arange(distribution.batch_count)
        if owed is None:
            traded = np.full(distribution.batch_count, self._share)
            investor = self._investor(distribution, claim, traded)
            weights = investor.weights(traded, everyone)
            return (
                np.vecdot(investor.paths.values[0], weights),
                traded,
                thin_weights(distribution, weights),
            )
        traded, parties, met = self._search(distribution, claim, owed)
        bid, ask = (party.quote(traded, everyone) for party in parties)
        one, other = (
            thin_weights(distribution, party.weights(traded, everyone)) for party in parties
        )
        apart = ~(met & (np.abs(bid - ask) <= REPRICING_TOLERANCE * claim.notional))
        return ask, traded, {code: one[code] | other[code] for code in one} | {"no_root": apart}

    def _search(
        self, distribution: PathDistribution, claim: Claim, owed: Claim
    ) -> tuple[Floats, tuple[_Party, _Party], Bools]:
        payoff, debt = pilot(distribution, [claim, owed])
        sd = payoff.std(axis=-1).clip(min=1e-9 * claim.notional)
        # In this unit the answer for Gaussian payoffs is their correlation.
        unit = self._share * debt.std(axis=-1).clip(min=1e-9 * owed.notional) / sd
        slope = np.vecdot(payoff, debt) / payoff.shape[-1] / sd**2

        def fit(parties: tuple[_Party, _Party], start: Floats) -> tuple[Floats, Bools]:
            def excess_demand(point: Floats, batches: Ints) -> Floats:
                bid, ask = (party.quote(point[:, 0] * unit[batches], batches) for party in parties)
                return ((bid - ask) / sd[batches])[:, None]

            return solve(excess_demand, start)

        parties, point, met = solve_near(
            lambda aim: self._parties(distribution, claim, owed, aim[:, 0] * unit),
            fit,
            guess=(self._share * slope / unit)[:, None],
        )
        return point[:, 0] * unit, parties, met

    def _parties(
        self, distribution: PathDistribution, claim: Claim, owed: Claim, aim: Floats
    ) -> tuple[_Party, _Party]:
        base, slope = self.hedger_risk_aversion * np.array([[0.0, 1.0], [-1.0, 0.0]])
        paths = Shifted.towards(distribution, [claim, owed], base + aim[:, None] * slope)
        return _Party(paths, base, slope), self._investor(distribution, claim, aim)

    def _investor(self, distribution: PathDistribution, claim: Claim, aim: Floats) -> _Party:
        slope = np.array([self.investor_risk_aversion])
        return _Party(
            Shifted.towards(distribution, [claim], aim[:, None] * slope), np.zeros(1), slope
        )
