"""The price at which a hedger's demand meets an investor's supply (Zhou, Li and Tan, 2015)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import SerializeAsAny, model_validator

from bayeslong.core.spec import Positive
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.importance_sampling import ImportanceSample, degenerate_weight_flags
from bayeslong.principles.base import Principle
from bayeslong.principles.calibration import REPRICING_TOLERANCE, pilot_sample
from bayeslong.principles.parameter_search import trial_risk_aversion
from bayeslong.principles.parameters import calibrated_scale
from bayeslong.principles.result import Calibration, PrincipleResult, stack_flags
from bayeslong.principles.solver import solve, solve_with_resampling

# The quantities at which supply and demand are tabulated, as multiples of the equilibrium's.
_QUANTITY_MULTIPLES = np.linspace(0, 2, 17)
_RISK_AVERSIONS = {"hedger_risk_aversion", "investor_risk_aversion"}


@dataclass(frozen=True, eq=False)
class _Trader:
    """The hedger or the investor, who values a contract under exponentially tilted weights.

    Attributes
    ----------
    paths
        An importance sample of the contract's present value X, and for the hedger also of the
        liability's, L.
    base_tilt, tilt_per_contract : (batch, claim)
        After trading n contracts, the tilt on those values is `base_tilt` + n `tilt_per_contract`.
    """

    paths: ImportanceSample
    base_tilt: Floats
    tilt_per_contract: Floats

    def path_weights(self, traded: Floats, batches: Ints) -> Floats:
        """Return the (batch, path) marginal-utility weights after `traded` contracts are traded.

        `traded` has one quantity for each of the batches at the positions `batches`.
        """
        tilt = self.base_tilt[batches] + traded[:, None] * self.tilt_per_contract[batches]
        return self.paths.take(batches).weights(tilt)

    def marginal_price(self, traded: Floats, batches: Ints) -> Floats:
        """Return the (batch,) bid or ask for one more contract, after `traded` contracts."""
        return np.vecdot(self.paths.take(batches).values[0], self.path_weights(traded, batches))


class Tatonnement(Principle):
    """The price at which a hedger and an investor with exponential utility agree to trade.

    Let X be the present value of the contract, and L that of what the hedger owes. At n contracts::

        hedger's bid   = E[X exp(ka (L - n X))] / E[exp(ka (L - n X))]
        investor's ask = E[X exp(kb n X)] / E[exp(kb n X)]

    The price is where the two meet, and the quantity "traded" is that n. When L = X, n is
    ka / (ka + kb). `Prices.schedules` gives both curves.

    Parameters
    ----------
    hedger_risk_aversion, investor_risk_aversion : float, optional
        The absolute risk aversions ka and kb. They are per unit of money, so the price per unit
        depends on the notional. If both are left out they are equal, and `scale` is calibrated.
    scale : float or "calibrated", optional
        Multiplies both risk aversions. With "calibrated" it is the one at which the market for a
        quoted contract, at that contract's notional, clears at the quote. If the risk aversions are
        given, the default is 1.
    liability : Instrument, optional
        What the hedger owes: a `Book`, or any instrument of one maturity. By default it is each
        priced contract itself.

    References
    ----------
    Zhou, Li and Tan (2015).

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> principle = bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=1)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
         principle  predictive
    0   real_world       13.56
    3  tatonnement       13.63
    """

    hedger_risk_aversion: Positive = 1.0
    investor_risk_aversion: Positive = 1.0
    liability: SerializeAsAny[Contract] | None = None
    scale: Positive | None = calibrated_scale()

    @model_validator(mode="after")
    def _check_both_or_neither(self) -> Self:
        """Refuse one risk aversion without the other."""
        if len(missing := _RISK_AVERSIONS - self.model_fields_set) == 1:
            raise ValueError(f"{min(missing)!r} is required beside the other risk aversion")
        return self

    @property
    def calibrated_parameters(self) -> tuple[str, ...]:
        given = self.model_fields_set
        if given >= _RISK_AVERSIONS and "scale" not in given:
            return ()
        return super().calibrated_parameters

    def _calibrate(self, distribution: PathDistribution, market: Market) -> Calibration:
        owed = [market.holdings[contract] for contract in self.holdings]
        tilt = trial_risk_aversion(distribution, [*market.claims, *owed])
        tilt_at_unit_scale = self.investor_risk_aversion * self._transferred_share
        return self._calibrate_scale(tilt / tilt_at_unit_scale, distribution, market)

    def _price(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        liability = market.holdings.get(self.liability)
        equilibria = [self._find_equilibrium(distribution, claim, liability) for claim in claims]
        values, traded, flags = zip(*equilibria, strict=True)
        return PrincipleResult(
            np.array(values), quantities={"traded": np.array(traded)}, flags=stack_flags(flags)
        )

    def schedules(
        self,
        distribution: PathDistribution,
        claim: Claim,
        market: Market,
        equilibrium: tuple[float, float],
    ) -> dict[str, Floats]:
        quantity, price = equilibrium
        traded = np.array([quantity])
        only_batch = np.arange(1)
        quantities = _QUANTITY_MULTIPLES * (quantity if quantity else 1.0)
        liability = market.holdings.get(self.liability, claim)
        hedger, investor = self._sample_traders(distribution, claim, liability, traded)

        curves = {"traded": quantities}
        for name, trader in (("bid", hedger), ("ask", investor)):
            # The curves may use fewer paths than the price did, so they are anchored to it.
            values = trader.paths.values[0] + price - trader.marginal_price(traded, only_batch)
            curve = []
            for contracts in quantities[:, None]:
                weights = trader.path_weights(contracts, only_batch)
                has_few_paths = degenerate_weight_flags(distribution, weights)["few_paths"]
                curve.append(np.where(has_few_paths, np.nan, np.vecdot(values, weights)))
            curves[name] = np.hstack(curve)
        return curves

    @property
    def holdings(self) -> tuple[Contract, ...]:
        return () if self.liability is None else (self.liability,)

    @property
    def _transferred_share(self) -> float:
        """The share of a liability that the investor takes on, if the contract replicates it."""
        return self.hedger_risk_aversion / (self.hedger_risk_aversion + self.investor_risk_aversion)

    def _find_equilibrium(
        self, distribution: PathDistribution, claim: Claim, liability: Claim | None
    ) -> tuple[Floats, Floats, dict[str, Bools]]:
        """Return the (batch,) price, quantity traded and flags at which the market clears.

        With no `liability` the hedger owes the claim itself, and the quantity has a closed form.
        """
        all_batches = np.arange(distribution.batch_count)
        if liability is None:
            traded = np.full(distribution.batch_count, self._transferred_share)
            investor = self._sample_investor(distribution, claim, traded)
            weights = investor.path_weights(traded, all_batches)
            ask = np.vecdot(investor.paths.values[0], weights)
            return ask, traded, degenerate_weight_flags(distribution, weights)

        traded, (hedger, investor), converged = self._solve_for_quantity(
            distribution, claim, liability
        )
        bid = hedger.marginal_price(traded, all_batches)
        ask = investor.marginal_price(traded, all_batches)
        hedger_flags = degenerate_weight_flags(
            distribution, hedger.path_weights(traded, all_batches)
        )
        investor_flags = degenerate_weight_flags(
            distribution, investor.path_weights(traded, all_batches)
        )
        flags = {code: hedger_flags[code] | investor_flags[code] for code in hedger_flags}
        clears = converged & (np.abs(bid - ask) <= REPRICING_TOLERANCE * claim.notional)
        return ask, traded, flags | {"no_root": ~clears}

    def _solve_for_quantity(
        self, distribution: PathDistribution, claim: Claim, liability: Claim
    ) -> tuple[Floats, tuple[_Trader, _Trader], Bools]:
        """Find the number of contracts at which the hedger's bid equals the investor's ask.

        Return the (batch,) quantity, the hedger and the investor with their samples centred near
        it, and the (batch,) mask of where the search converged.
        """
        payoff, owed = pilot_sample(distribution, [claim, liability])
        payoff_sd = payoff.std(axis=-1).clip(min=1e-9 * claim.notional)
        owed_sd = owed.std(axis=-1).clip(min=1e-9 * liability.notional)
        # In this unit the answer for Gaussian payoffs is their correlation.
        unit = self._transferred_share * owed_sd / payoff_sd
        hedge_ratio = np.vecdot(payoff, owed) / payoff.shape[-1] / payoff_sd**2

        def find_clearing_quantity(
            traders: tuple[_Trader, _Trader], start: Floats
        ) -> tuple[Floats, Bools]:
            hedger, investor = traders

            def bid_minus_ask(point: Floats, batches: Ints) -> Floats:
                traded = point[:, 0] * unit[batches]
                bid = hedger.marginal_price(traded, batches)
                ask = investor.marginal_price(traded, batches)
                return ((bid - ask) / payoff_sd[batches])[:, None]

            return solve(bid_minus_ask, start)

        traders, point, converged = solve_with_resampling(
            lambda centre: self._sample_traders(
                distribution, claim, liability, centre[:, 0] * unit
            ),
            find_clearing_quantity,
            guess=(self._transferred_share * hedge_ratio / unit)[:, None],
        )
        return point[:, 0] * unit, traders, converged

    def _sample_traders(
        self, distribution: PathDistribution, claim: Claim, liability: Claim, traded: Floats
    ) -> tuple[_Trader, _Trader]:
        """Return the hedger and the investor, each with an importance sample of paths.

        Each sample is centred where the trader's weights lie after the (batch,) quantities
        `traded`.
        """
        # The hedger's exponent is ka (L - n X), and the tilt is on the pair (X, L).
        risk_aversion = self.hedger_risk_aversion * self._scale_by_batch(distribution)
        base_tilt = np.outer(risk_aversion, [0.0, 1.0])
        tilt_per_contract = np.outer(risk_aversion, [-1.0, 0.0])
        tilt = base_tilt + traded[:, None] * tilt_per_contract
        paths = ImportanceSample.for_tilt(distribution, [claim, liability], tilt)
        hedger = _Trader(paths, base_tilt, tilt_per_contract)
        return hedger, self._sample_investor(distribution, claim, traded)

    def _sample_investor(
        self, distribution: PathDistribution, claim: Claim, traded: Floats
    ) -> _Trader:
        """Return the investor, with an importance sample for the (batch,) quantities `traded`."""
        tilt_per_contract = (
            self.investor_risk_aversion * self._scale_by_batch(distribution)[:, None]
        )
        paths = ImportanceSample.for_tilt(
            distribution, [claim], traded[:, None] * tilt_per_contract
        )
        return _Trader(paths, np.zeros_like(tilt_per_contract), tilt_per_contract)

    def _scale_by_batch(self, distribution: PathDistribution) -> Floats:
        """Return the (batch,) multiplier of both risk aversions."""
        return np.full(distribution.batch_count, 1.0 if self.scale is None else self.scale)
