"""The free parameters of a market price of risk, over which a calibration searches."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.minimal_direction import minimal_directions

#: Returns real-world dynamics that read a market price of risk in one principle's units.
UnitConversion = Callable[[Dynamics], Dynamics]


class RiskParameterisation(NamedTuple):
    """A linear map from a calibration's free parameters to the market prices of risk.

    Attributes
    ----------
    parameter_count
        The number of parameters. Each is scaled so that 1 is a sizeable price of risk.
    pricing_dynamics
        Takes the distribution of some batches, their (batch, parameter) values and their positions
        in the whole distribution, and returns their dynamics under the pricing measure.
    risk_shares : (parameter, risk), or (batch, parameter, risk)
        The weight of each parameter in each price of risk.
    converged : (batch,)
        Whether the search for the map itself converged. It is true where none was needed.
    """

    parameter_count: int
    pricing_dynamics: Callable[[PathDistribution, Floats, Ints], Dynamics]
    risk_shares: Floats
    converged: Bools

    def pricing_measure(self, subset: PathDistribution, point: Floats, batches: Ints) -> Measure:
        """Return the result of `pricing_dynamics` as a `Measure`. This is a `MeasureBuilder`."""
        return Measure(self.pricing_dynamics(subset, point, batches))


def parameterise_by_basis(
    convert_units: UnitConversion, distribution: PathDistribution, basis: Floats
) -> RiskParameterisation:
    """Parameterise the price of risk as a combination of the rows of a (parameter, risk) basis."""

    def pricing_dynamics(subset: PathDistribution, point: Floats, batches: Ints) -> Dynamics:
        dynamics = convert_units(subset.dynamics)
        risk_scales = np.array([subset.by_batch(scale) for scale in dynamics.risk_per_unit.T]).T
        row_scales = np.abs(basis * risk_scales[:, None]).max(axis=-1).clip(min=1e-100)
        return dynamics.change_measure(subset.by_draw(point / row_scales @ basis))

    converged = np.ones(distribution.batch_count, dtype=bool)
    return RiskParameterisation(len(basis), pricing_dynamics, basis, converged)


def parameterise_minimally(
    convert_units: UnitConversion, distribution: PathDistribution, market: Market
) -> RiskParameterisation:
    """Parameterise the price of risk by only those directions that move the quoted prices.

    Each draw has directions of its own, and the draws of a batch share the parameters.
    """

    def change_measure(dynamics: Dynamics, price_of_risk: Floats) -> Dynamics:
        return convert_units(dynamics).change_measure(price_of_risk)

    converted = convert_units(distribution.dynamics)
    directions = converted.unit_prices_of_risk(indices_read_by(market.claims))
    converged = np.ones(distribution.batch_count, dtype=bool)
    if len(market) < directions.shape[1]:
        directions, converged = minimal_directions(change_measure, distribution, market, directions)

    def pricing_dynamics(subset: PathDistribution, point: Floats, batches: Ints) -> Dynamics:
        subset_directions = directions[distribution.draws_of(batches)]
        price_of_risk = np.einsum("dp,dpr->dr", subset.by_draw(point), subset_directions)
        return change_measure(subset.dynamics, price_of_risk)

    squares = (directions * converted.risk_per_unit[:, None]) ** 2
    draw_shares = squares / squares.sum(axis=-1, keepdims=True).clip(min=1e-300)
    shape = distribution.batch_count, distribution.batch_size, *draw_shares.shape[1:]
    batch_shares = draw_shares.reshape(shape).mean(axis=1)
    return RiskParameterisation(directions.shape[1], pricing_dynamics, batch_shares, converged)


def mean_prices_of_risk(distribution: PathDistribution, dynamics: Dynamics) -> dict[str, Floats]:
    """Return the prices of risk of some pricing dynamics by output name, averaged in each batch."""
    return {name: distribution.by_batch(values) for name, values in dynamics.prices_of_risk.items()}


def indices_read_by(claims: Sequence[Claim]) -> list[Index]:
    """List the mortality indices on which some claims depend."""
    return [index for claim in claims for index in claim.reads]
