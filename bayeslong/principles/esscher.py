"""Forward mortality rates by the Esscher transform (Hunt and Blake)."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from pydantic import InstanceOf, field_serializer, field_validator, model_validator

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.base import Calibration, Outcome
from bayeslong.principles.calibration import RMS_MISFIT
from bayeslong.principles.drift import MINIMAL, DriftChange, assessed, named
from bayeslong.principles.solver import solve

# The root mean square of the log rates' errors, above which a table is not the model's kind.
_FAR_FROM_TABLE = 0.05


class Esscher(DriftChange):
    """The mean present value under the Esscher transform of the period and cohort effects.

    The drift of the period factors becomes `drift` - `cov` lambda, and each cohort effect loses
    the cohort lambda times its variance. So the mean of the predictor at age x in year t moves by
    -beta(x)' Var(kappa(t)) lambda - lambda_cohort Var(gamma(t - x)), and its variance stays.

    Parameters
    ----------
    market_price_of_risk
        Lambda: one number for each period factor, and optionally a last one for the cohorts; or a
        single one that multiplies `direction`. If left out it is calibrated.
    direction
        What settles lambda when the quotes cannot, as for `RiskNeutral`. "minimal" measures lambda
        in standard deviations, and leaves that of the cohorts at 0.
    table
        Future death rates by age and year, as `read_experience` returns them. Lambda then brings
        the log forward rates nearest to these, by least squares, and quotes are not used.
    prior_sd
        Regularises least squares, by a normal prior on each lambda times its factor's sd.
    """

    table: InstanceOf[Experience] | None = None

    @field_validator("table", mode="before")
    @classmethod
    def _is_read(cls, table: Any) -> Any:
        if not isinstance(table, Experience | None):
            raise ValueError("should be rates by year and age, as read_experience returns them")
        if table is not None and table.band > 1:
            raise ValueError("should have single years of age, and no 'band'")
        return table

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.table is not None and self.market_price_of_risk is not None:
            raise ValueError("give 'market_price_of_risk' or 'table', not both")
        if self.table is not None and self.direction == MINIMAL:
            raise ValueError(f"direction = {MINIMAL!r} is for quotes, and a 'table' is given")
        return self

    @field_serializer("table")
    def _described(self, table: Experience | None) -> str | None:
        return None if table is None else f"{table} (SHA-256 {table.digest()[:12]})"

    @property
    def uses_quotes(self) -> bool:
        return super().uses_quotes and self.table is None

    def suits(self, dynamics: Dynamics) -> bool:
        return dynamics.has_forward_rates

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        yield from super().assumptions(dynamics)
        if self.table is None or not self.suits(dynamics):
            return
        ages, times, _ = self._cells(dynamics)
        if unused := int(self.table.table["m"].count()) - len(ages):
            yield (
                f"The table is matched at ages {spans(ages)} in {spans(dynamics.year + times)}. "
                f"Its {unused:,} other rates are 0, or outside the model's ages or future."
            )

    def _in_own_units(self, dynamics: Dynamics) -> Dynamics:
        return dynamics.in_esscher_units()

    def _numbers_known(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> int:
        if self.table is None:
            return super()._numbers_known(dynamics, quoted)
        return len(self._cells(dynamics)[2])

    def _takes(self, sizes: list[int]) -> str:
        return super()._takes(sizes) + ", and takes one more for its cohorts" * (len(sizes) > 1)

    def _calibrate(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        if self.table is None:
            return super()._calibrate(distribution, claims, market)
        ages, times, rates = self._cells(distribution.dynamics)
        basis = self._basis(distribution.dynamics, len(rates))
        family = self._family_of(basis, distribution)

        def errors(point: Floats, batches: Ints) -> Floats:
            part = distribution.take(batches)
            priced = family.priced(part, point, batches)
            forward = priced.forward_force(ages, times).reshape(
                part.batch_count, part.batch_size, -1
            )
            return np.log(forward.mean(axis=1) / rates)

        start = np.zeros((distribution.batch_count, len(basis)))
        point, converged = solve(errors, start, prior_sd=self.prior_sd or None)
        priced = family.priced(distribution, point, np.arange(distribution.batch_count))
        misfit = np.sqrt(np.mean(errors(point, np.arange(distribution.batch_count)) ** 2, axis=1))
        fit = Calibration(
            named(distribution, priced) | {RMS_MISFIT: misfit},
            {"no_root": ~converged, "far_from_table": misfit > _FAR_FROM_TABLE},
        )
        if len(basis) > 1:
            fit = assessed(fit, errors, point, basis, self.prior_sd or 1.0)
        return Outcome(distribution.mean(claims, Measure(priced)), fit, dynamics=priced)

    def _cells(self, dynamics: Dynamics) -> tuple[Ints, Ints, Floats]:
        """Return the ages, times and rates of the table's cells that the model projects."""
        assert self.table is not None
        rates, times = self.table.table["m"].to_numpy(), self.table.years - dynamics.year
        ages, end = self.table.ages, min(dynamics.max_age, self.table.open_age or np.inf)
        inside = ((ages >= dynamics.first_age) & (ages < end))[:, None] & (times > 0)
        age, time = np.nonzero(inside & (rates > 0) & np.isfinite(rates))
        if not age.size:
            raise InputError(
                f"the table has no rate for a year after {dynamics.year} at the model's ages, "
                f"{dynamics.first_age}-{dynamics.max_age - 1}; it covers {self.table}"
            )
        return ages[age], times[time], rates[age, time]
