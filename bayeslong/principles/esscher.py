"""Market-consistent forward mortality rates by the Esscher transform (Hunt and Blake)."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from pydantic import InstanceOf, field_serializer, field_validator, model_validator

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.types import Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.calibration import RMS_MISFIT
from bayeslong.principles.drift import MINIMAL, DriftChange
from bayeslong.principles.identification import add_identification
from bayeslong.principles.result import Calibration, PrincipleResult
from bayeslong.principles.risk_parameterisation import mean_prices_of_risk, parameterise_by_basis
from bayeslong.principles.solver import solve

# The root mean square error of the log rates above which the model is flagged as far from a table.
_MAX_TABLE_MISFIT = 0.05


class Esscher(DriftChange):
    """The mean present value under the Esscher transform of the period and cohort effects.

    The drift of the period factors becomes `drift` - `cov` lambda, and each cohort effect loses
    the cohort lambda times its variance. So the variance of the predictor at age x in year t is
    unchanged, and its mean moves by::

        -beta(x)' Var(kappa(t)) lambda - lambda_cohort Var(gamma(t - x))

    The principle is for the age-period-cohort models, which have forward rates.

    Parameters
    ----------
    market_price_of_risk : float or list of float, optional
        Lambda, per unit of variance: one number for each period factor, and optionally a last one
        for the cohorts; or a single one that multiplies `direction`. If left out it is calibrated
        to the quotes, or to the `table`.
    direction : "minimal" or list of float, optional
        What settles lambda when the quotes are too few. "minimal" takes the shortest lambda, in
        standard deviations, that reprices them, and leaves the cohorts' lambda at 0. A list makes
        lambda a multiple of that list. The default is (1, 1) for `CBD` on one population, and
        otherwise "minimal".
    prior_sd : float or False, optional
        Regularises least squares, by a normal prior with this sd on each lambda times its factor's
        sd. By default there is no penalty.
    table : Experience, optional
        Future death rates by single age and year, as `read_experience` returns them. Lambda then
        brings the log forward rates nearest to these, by least squares, and quotes are not used.

    References
    ----------
    Hunt, A. and Blake, D. Slides on longevity-linked options.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> quote = bl.Quote(bl.LongevityBond(age=65, maturity=25), spread_bp=20)
    >>> principle = bl.Esscher(direction="minimal")
    >>> bond = bl.LongevityBond(age=70, maturity=20)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03), quotes=quote)
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
        principle  predictive
    0  real_world       11.06
    3     esscher       11.27
    """

    table: InstanceOf[Experience] | None = None

    @field_validator("table", mode="before")
    @classmethod
    def _check_table(cls, table: Any) -> Any:
        """Refuse a table that is not an `Experience` with single years of age."""
        if not isinstance(table, Experience | None):
            raise ValueError("should be rates by year and age, as read_experience returns them")
        if table is not None and table.band > 1:
            raise ValueError("should have single years of age, and no 'band'")
        return table

    @model_validator(mode="after")
    def _check_options_beside_table(self) -> Self:
        """Refuse a `table` together with `market_price_of_risk` or the "minimal" direction."""
        if self.table is not None and self.market_price_of_risk is not None:
            raise ValueError("give 'market_price_of_risk' or 'table', not both")
        if self.table is not None and self.direction == MINIMAL:
            raise ValueError(f"direction = {MINIMAL!r} is for quotes, and a 'table' is given")
        return self

    @field_serializer("table")
    def _serialise_table(self, table: Experience | None) -> str | None:
        """Record the table by a description and a hash, in place of its rates."""
        return None if table is None else f"{table} (SHA-256 {table.digest()[:12]})"

    @property
    def uses_quotes(self) -> bool:
        return super().uses_quotes and self.table is None

    def supports_dynamics(self, dynamics: Dynamics) -> bool:
        return dynamics.has_forward_rates

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        yield from super().assumptions(dynamics)
        if self.table is None or not self.supports_dynamics(dynamics):
            return
        ages, times, _ = self._target_cells(dynamics)
        unused = int(self.table.table["m"].count()) - len(ages)
        if unused:
            yield (
                f"The table is matched at ages {format_ranges(ages)} in "
                f"{format_ranges(dynamics.year + times)}. "
                f"Its {unused:,} other rates are 0, or outside the model's ages or future."
            )

    def _convert_units(self, dynamics: Dynamics) -> Dynamics:
        return dynamics.in_esscher_units()

    def _constraint_count(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> int:
        if self.table is None:
            return super()._constraint_count(dynamics, quoted)
        _, _, rates = self._target_cells(dynamics)
        return len(rates)

    def _describe_lengths(self, lengths: list[int]) -> str:
        description = super()._describe_lengths(lengths)
        if len(lengths) > 1:
            description += ", and takes one more for its cohorts"
        return description

    def _calibrate_and_price(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        if self.table is None:
            return super()._calibrate_and_price(distribution, claims, market)
        dynamics, calibration = self._calibrate_to_table(distribution)
        return PrincipleResult(
            distribution.mean(claims, Measure(dynamics)), calibration, dynamics=dynamics
        )

    def _calibrate_to_table(self, distribution: PathDistribution) -> tuple[Dynamics, Calibration]:
        """Fit lambda to the table's log rates; return the pricing dynamics and the calibration."""
        ages, times, rates = self._target_cells(distribution.dynamics)
        basis = self._choose_basis(distribution.dynamics, len(rates))
        parameterisation = parameterise_by_basis(self._convert_units, distribution, basis)
        prior_sd = self.prior_sd if self.prior_sd else None

        def errors(point: Floats, batches: Ints) -> Floats:
            subset = distribution.take(batches)
            dynamics = parameterisation.pricing_dynamics(subset, point, batches)
            forward_rates = dynamics.forward_force(ages, times)
            grouped = forward_rates.reshape(subset.batch_count, subset.batch_size, -1)
            return np.log(grouped.mean(axis=1) / rates)

        start = np.zeros((distribution.batch_count, len(basis)))
        point, converged = solve(errors, start, prior_sd=prior_sd)
        all_batches = np.arange(distribution.batch_count)
        dynamics = parameterisation.pricing_dynamics(distribution, point, all_batches)
        misfit = np.sqrt(np.mean(errors(point, all_batches) ** 2, axis=1))
        calibration = Calibration(
            mean_prices_of_risk(distribution, dynamics) | {RMS_MISFIT: misfit},
            {"no_root": ~converged, "far_from_table": misfit > _MAX_TABLE_MISFIT},
        )
        if len(basis) > 1:
            calibration = add_identification(calibration, errors, point, basis, prior_sd)
        return dynamics, calibration

    def _target_cells(self, dynamics: Dynamics) -> tuple[Ints, Ints, Floats]:
        """Select the table's cells that have a positive rate and that the model projects.

        The three (cell,) arrays are the ages, the years after valuation and the central rates.
        """
        assert self.table is not None
        rates = self.table.table["m"].to_numpy()
        ages = self.table.ages
        times = self.table.years - dynamics.year
        end_age = dynamics.max_age
        if self.table.open_age:
            end_age = min(end_age, self.table.open_age)
        is_projected = ((ages >= dynamics.first_age) & (ages < end_age))[:, None] & (times > 0)
        rows, columns = np.nonzero(is_projected & (rates > 0) & np.isfinite(rates))
        if not rows.size:
            raise InputError(
                f"the table has no rate for a year after {dynamics.year} at the model's ages, "
                f"{dynamics.first_age}-{dynamics.max_age - 1}; it covers {self.table}"
            )
        return ages[rows], times[columns], rates[rows, columns]
