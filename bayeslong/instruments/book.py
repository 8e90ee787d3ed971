"""A book of pensions and term insurance, as one contract."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, StrictBool, field_serializer, model_validator

from bayeslong.core.errors import InputError, error_context, format_ranges
from bayeslong.core.spec import OLDEST_AGE, Age, Positive
from bayeslong.core.types import Floats
from bayeslong.data.members import Policies
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import FORCE, IDIOSYNCRATIC, Index, Indices
from bayeslong.instruments.base import Flows, Instrument
from bayeslong.instruments.benefits import CohortBenefits
from bayeslong.instruments.terms import Maturities

_Sex = Literal["female", "male"]
_Scaling = Annotated[Positive, Field(le=10)]
# The benefits of each cohort, by its sex and its age at valuation.
_Cohorts = dict[tuple[str, int], CohortBenefits]

# With fewer expected deaths of equal amounts, a normal distribution is a poor guide.
_MIN_DEATHS_FOR_NORMALITY = 50


class Book(Instrument):
    """The pensions and term insurance that are owed to some lives, as `read_book` returns them.

    A book is priced like any instrument. With S the survivor index of a life's sex and age, the
    payment at the end of year t is the sum over the lives of::

        pension(t) S(t) + sum insured(t) (S(t - 1) - S(t))

    Sampling risk adds a normal term, with the exact covariance between dates of independent lives
    on best-estimate survival. Books with the same rows and population are the same people, and
    share that term's innovations. The innovations of all other books are independent.

    Parameters
    ----------
    policies : Policies
        The lives and their terms, as `read_book` groups them.
    maturity : int or list of int, optional
        The number of years to value. Payments for later years are left out. A year that is paid for
        in advance counts as it would in arrears. By default every year counts.
    notional : float, default 1
        A multiple of all the amounts.
    population : str or dict, optional
        The population whose mortality the lives follow, or one for each sex. By default each sex
        follows the population that is named after it, or the only one.
    scaling : float or dict, default 1
        The ratio of actual to expected death rates, or one for each sex.
    sampling_risk : bool, default True
        Whether it is random who dies. If not, the book is valued as if it had infinitely many
        lives.
    until_age : int, optional
        Payments for the years at this age and above are left out. By default it is the pricing's
        `max_age`.
    base_table : dict, optional
        The book's own central death rates in the valuation year, by sex ("" for all) and then by
        age. The model's improvements apply to them.
    age : None
        Not used, since each life has its own.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> import pandas as pd
    >>> book = bl.read_book(pd.DataFrame({"age": [65, 70], "lives": [200, 100], "amount": 0.01}))
    >>> first_ten_years = book.replace(maturity=10, sampling_risk=False)
    >>> prices = bl.price(posterior, first_ten_years, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        10       23.38
    """

    has_spread: ClassVar[bool] = True

    age: None = None  # type: ignore[assignment]
    maturity: Maturities = ()
    policies: InstanceOf[Policies]
    population: str | dict[_Sex, str] | None = None  # type: ignore[assignment]
    scaling: _Scaling | dict[_Sex, _Scaling] = 1.0
    base_table: dict[str, dict[int, Positive]] | None = None
    sampling_risk: StrictBool = True
    until_age: Age | None = None

    @model_validator(mode="after")
    def _check_coverage(self) -> Self:
        """Refuse an option by sex that omits a sex of the book, and a base table with gaps."""
        for name in ("population", "scaling", "base_table"):
            by_sex = getattr(self, name)
            if isinstance(by_sex, dict) and "" not in by_sex:
                for sex in set(self.policies.sexes) - set(by_sex):
                    lack = f"has nothing for {sex} lives" if sex else "is by sex, and the book not"
                    raise ValueError(f"{name!r} {lack}")
        if self.base_table is not None:
            for rates in self.base_table.values():
                missing_ages = set(range(min(rates), max(rates))) - set(rates)
                if missing_ages:
                    raise ValueError(f"'base_table' lacks the ages {format_ranges(missing_ages)}")
        return self

    @field_serializer("policies")
    def _serialise_policies(self, policies: Policies) -> str:
        """Record the policies by a description and a hash, in place of their rows."""
        return f"{policies} (SHA-256 {policies.digest[:12]})"

    @field_serializer("base_table")
    def _serialise_base_table(self, table: dict[str, dict[int, float]] | None) -> str | None:
        """Record the base table by its ages and a hash, in place of its rates."""
        if table is None:
            return None
        digest = hashlib.sha256(json.dumps(table).encode()).hexdigest()[:12]
        ages = format_ranges(age for rates in table.values() for age in rates)
        return f"ages {ages} (SHA-256 {digest})"

    def __hash__(self) -> int:
        return hash(self.policies)

    def resolve_terms(self, dynamics: Dynamics) -> Self:
        book = self
        sexes = self.policies.sexes
        if self.population is None and set(sexes) <= set(dynamics.populations):
            book = self.replace(population={sex: sex for sex in sexes})
        for (sex, age), row_locations in self.policies.groups.groupby(["sex", "age"])["place"]:
            population_dynamics = dynamics.of(_for_sex(sex, book.population))
            with error_context(row_locations.iloc[0]):
                population_dynamics.check(Index("survivor", age, 1))
                self._check_base_table_has_age(sex, age)
        return book.replace(until_age=self.until_age if self.until_age else dynamics.max_age)

    def maturities(self, max_age: int) -> tuple[int, ...]:
        if self.maturity:
            return self.maturity
        policy_years = [cohort.policy_years for cohort in self._cohort_benefits(max_age).values()]
        return (max(1, *policy_years),)

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return self.payoff(maturity, expected)(mortality)

    def payoff(self, maturity: int, expected: Indices) -> Callable[[Indices], Flows]:
        cohorts = self._cohort_benefits(maturity)
        survival_terms = {key: cohort.survival_terms for key, cohort in cohorts.items()}
        dates = sorted({term.date for terms in survival_terms.values() for term in terms})
        if not dates:
            raise InputError("the book pays nothing before its 'maturity' and 'until_age'")
        key = self._idiosyncratic_key
        innovations = [Index(IDIOSYNCRATIC, 0, t, population=key) for t in range(1, dates[-1] + 1)]
        cholesky = None
        if self.sampling_risk and innovations:
            cholesky = self._sampling_risk_cholesky(cohorts, expected)

        def flows(future: Indices) -> Flows:
            payments: dict[int, Any] = dict.fromkeys(dates, 0.0)
            for (sex, age), terms in survival_terms.items():
                survival = self._survival_curve(future, sex, age, cohorts[sex, age].last_date)
                for date, survival_time, amount in terms:
                    payments[date] = payments[date] + amount * survival[survival_time]
            if cholesky is None:
                return payments
            normals = np.broadcast_arrays(*map(future.value, innovations))
            sampling_errors = np.tensordot(cholesky, normals, axes=1)
            for date in dates:
                if date > 0:  # Today's payment is certain.
                    payments[date] = payments[date] + sampling_errors[date - 1]
            return payments

        return flows

    @property
    def amount_per_life(self) -> float | None:
        if not self.sampling_risk:
            return None
        return self.policies.typical_amount * abs(self.notional)

    def weights_by_age(self, population: str) -> dict[int, float]:
        if self.base_table is not None:  # The book has a level of mortality of its own.
            return {}
        sexes = [sex for sex in self.policies.sexes if self._population_name(sex) == population]
        groups = self.policies.groups
        return groups[groups["sex"].isin(sexes)].groupby("age")["amount"].sum().to_dict()

    def cautions(self, maturity: int, expected: Indices) -> Iterator[str]:
        if not self.sampling_risk:
            return
        sums = self.policies.groups.groupby(["sex", "age"])[["amount", "squares"]].sum()
        death_probabilities = [
            1 - self._survival_curve(expected, sex, age, cohort.last_date)[-1]
            for (sex, age), cohort in self._cohort_benefits(maturity).items()
        ]
        amount, squares = death_probabilities @ sums.to_numpy()
        if amount**2 < _MIN_DEATHS_FOR_NORMALITY * squares:
            yield (
                f"its sampling risk is that of only {amount**2 / squares:.2g} deaths of equal "
                "amounts. It is taken to be normal, so its tails and risk loadings are rough. "
                "Those of any term insurance in it are too low."
            )

    def cautions_beside(self, other: Instrument) -> Iterator[str]:
        if not (isinstance(other, Book) and self.sampling_risk and other.sampling_risk):
            return
        if self.policies != other.policies and self.policies.lives.equals(other.policies.lives):
            yield (
                "have as many lives at each age, but other terms, so they are taken to be "
                "different people, whose deaths are independent."
            )

    def population_cautions(self, sexes: Mapping[str, str]) -> Iterator[str]:
        """Yield a note for each sex whose lives follow the other sex's mortality.

        `sexes` gives each population's sex. A book with a base table, or with a `scaling` by sex,
        gets no note.
        """
        if self.base_table or isinstance(self.scaling, dict):
            return
        for sex in filter(None, self.policies.sexes):
            population = self._population_name(sex)
            if not population and sex in sexes:
                population = sex
            if sexes.get(population) in {"female", "male"} - {sex}:
                yield (
                    f"its {sex} lives are valued on {sexes[population]} mortality. Fit both sexes "
                    "as populations, or give a 'base_table' or a 'scaling' by sex."
                )

    @property
    def _idiosyncratic_key(self) -> str:
        """The key of the innovations of the book's sampling risk.

        Books with the same rows and populations have the same key, and so share the innovations.
        """
        populations = [self._population_name(sex) for sex in self.policies.sexes]
        return " ".join([self.policies.digest, *populations])

    def _population_name(self, sex: str) -> str:
        """Return the population that the lives of one sex follow, or "" if none is named."""
        population = _for_sex(sex, self.population)
        return "" if population is None else population

    def _check_base_table_has_age(self, sex: str, age: int) -> None:
        """Refuse lives who are younger than the base table's first age, if there is a table."""
        if not self.base_table:
            return
        first_age = min(_for_sex(sex, self.base_table))
        if age < first_age:
            raise InputError(f"age {age} is below the base table's first age, {first_age}")

    def _cohort_benefits(self, years: int) -> _Cohorts:
        """Sum the benefits of each sex and age, for at most `years` years and up to `until_age`."""
        end_age = self.until_age if self.until_age else OLDEST_AGE
        return {
            (sex, int(age)): CohortBenefits.from_groups(groups, min(years, max(end_age - age, 0)))
            for (sex, age), groups in self.policies.groups.groupby(["sex", "age"])
        }

    def _survival_curve(self, indices: Indices, sex: str, age: int, years: int) -> list[Any]:
        """Return a cohort's survivor index at the dates 0 to `years`, on the book's own mortality.

        Each year's death rate is the model's times the `scaling`. With a base table it is also
        multiplied by the table's ratio to the model at that age in the valuation year.
        """
        population_indices = indices.of(_for_sex(sex, self.population))
        scaling = _for_sex(sex, self.scaling)
        model_curve = [population_indices.survival(age, time) for time in range(years + 1)]
        if self.base_table is None:
            return model_curve if scaling == 1 else [survival**scaling for survival in model_curve]
        base_rates = _for_sex(sex, self.base_table)
        curve = [1.0]
        for time in range(years):
            table_age = min(age + time, max(base_rates))
            model_rate = population_indices.value(Index(FORCE, table_age, 0))
            rate_ratio = scaling * base_rates[table_age] / model_rate
            one_year_survival = model_curve[time + 1] / np.maximum(model_curve[time], 1e-300)
            curve.append(curve[-1] * one_year_survival**rate_ratio)
        return curve

    def _sampling_risk_cholesky(self, cohorts: _Cohorts, expected: Indices) -> Floats:
        """Return the lower Cholesky factor of the payments' covariance, over the dates from 1.

        The covariance is that of independent lives on best-estimate survival.
        """
        date_count = max(cohort.last_date for cohort in cohorts.values()) + 1
        total = np.zeros((date_count, date_count))
        for (sex, age), cohort in cohorts.items():
            survival = np.array(self._survival_curve(expected, sex, age, cohort.last_date))
            total[: len(survival), : len(survival)] += cohort.covariance(survival)
        # The correlations are factorised, with a little added to their diagonal, so that dates
        # with nothing at stake do not make the matrix singular.
        covariance = np.nan_to_num(total[1:, 1:])
        sd = np.sqrt(covariance.diagonal().clip(min=0))
        scale = np.where(sd > 1e-6 * sd.max(), sd, np.inf)
        correlation = covariance / scale / scale[:, None]
        np.fill_diagonal(correlation, 1 + 1e-8)
        return sd[:, None] * np.linalg.cholesky(correlation)


def _for_sex(sex: str, term: Any) -> Any:
    """Return the value for one sex of a book's option, such as `scaling`.

    `term` is either one value for all lives, or a dict by sex whose key "" stands for any sex.
    """
    return term.get(sex, term.get("")) if isinstance(term, dict) else term
