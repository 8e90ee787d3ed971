"""A book of pensions and term insurance, as one contract."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, StrictBool, field_serializer, model_validator

from bayeslong.core.errors import InputError, check_names, error_context, spans
from bayeslong.core.spec import OLDEST_AGE, Age, Positive
from bayeslong.core.types import Floats
from bayeslong.data.members import TERMS, Policies, read_base_table, read_policies
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.sources import Rows
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import FORCE, IDIOSYNCRATIC, Index, Indices
from bayeslong.instruments.base import Flows, Instrument, Maturities
from bayeslong.instruments.benefits import Benefits

_Sex = Literal["female", "male"]
_Ratio = Annotated[Positive, Field(le=10)]

_FEW_DEATHS = 50


class Book(Instrument):
    """What is owed to some lives, as `read_book` returns it. It is priced like any instrument.

    Parameters
    ----------
    policies
        The lives and their terms, as `read_book` groups them.
    population
        The population whose mortality the lives follow, or one for each sex. By default each sex
        follows the population that is named after it, or the only one.
    scaling
        The ratio of actual to expected death rates (1), or one for each sex.
    base_table
        The book's own death rates in the valuation year, to which the model's improvements apply.
    sampling_risk
        Whether chance decides who dies (true), or the book is as good as infinite.
    maturity, until_age
        Leave out the payments for the years after so many, or for the years of age from this one
        (`max_age`). A year that is paid for in advance counts as it would in arrears.
    """

    has_spread: ClassVar[bool] = True

    age: None = None  # type: ignore[assignment]
    maturity: Maturities = ()
    policies: InstanceOf[Policies]
    population: str | dict[_Sex, str] | None = None  # type: ignore[assignment]
    scaling: _Ratio | dict[_Sex, _Ratio] = 1.0
    base_table: dict[str, dict[int, Positive]] | None = None
    sampling_risk: StrictBool = True
    until_age: Age | None = None

    @model_validator(mode="after")
    def _covers_each_sex(self) -> Self:
        for name in ("population", "scaling", "base_table"):
            terms = getattr(self, name)
            if isinstance(terms, dict) and "" not in terms:
                for sex in set(self.policies.sexes) - set(terms):
                    lack = f"has nothing for {sex} lives" if sex else "is by sex, and the book not"
                    raise ValueError(f"{name!r} {lack}")
        for rates in (self.base_table or {}).values():
            if gaps := set(range(min(rates), max(rates))) - set(rates):
                raise ValueError(f"'base_table' lacks the ages {spans(gaps)}")
        return self

    @field_serializer("policies")
    def _described(self, policies: Policies) -> str:
        return f"{policies} (SHA-256 {policies.digest[:12]})"

    @field_serializer("base_table")
    def _summarised(self, table: dict[str, dict[int, float]] | None) -> str | None:
        if table is None:
            return None
        digest = hashlib.sha256(json.dumps(table).encode()).hexdigest()[:12]
        return f"ages {spans(age for rates in table.values() for age in rates)} (SHA-256 {digest})"

    def __hash__(self) -> int:
        return hash(self.policies)

    @property
    def _identity(self) -> str:
        """What books on the very same lives have in common. They share their luck."""
        populations = [_of(sex, self.population) or "" for sex in self.policies.sexes]
        return " ".join([self.policies.digest, *populations])

    def within(self, dynamics: Dynamics) -> Self:
        book, sexes = self, self.policies.sexes
        if self.population is None and set(sexes) <= set(dynamics.populations):
            book = self.replace(population={sex: sex for sex in sexes})
        for (sex, age), place in self.policies.groups.groupby(["sex", "age"])["place"]:
            lives = dynamics.of(_of(sex, book.population))
            with error_context(place.iloc[0]):
                lives.check(Index("survivor", age, 1))
                if self.base_table and age < (first := min(_of(sex, self.base_table))):
                    raise InputError(f"age {age} is below the base table's first age, {first}")
        return book.replace(until_age=self.until_age or dynamics.max_age)

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return self.payoff(maturity, expected)(mortality)

    @property
    def amount_per_life(self) -> float | None:
        if not self.sampling_risk:
            return None
        return self.policies.typical_amount * abs(self.notional)

    def cautions_beside(self, other: Instrument) -> Iterator[str]:
        if not (isinstance(other, Book) and self.sampling_risk and other.sampling_risk):
            return
        if self.policies != other.policies and self.policies.lives.equals(other.policies.lives):
            yield (
                "have as many lives at each age, but other terms, so they are taken to be "
                "different people, whose deaths are independent."
            )

    def population_cautions(self, sexes: Mapping[str, str]) -> Iterator[str]:
        """Say which lives follow the other sex's mortality, given each population's sex."""
        for sex in filter(None, self.policies.sexes):
            population = _of(sex, self.population) or (sex if sex in sexes else "")
            adjusted = self.base_table or isinstance(self.scaling, dict)
            if sexes.get(population) in {"female", "male"} - {sex} and not adjusted:
                yield (
                    f"its {sex} lives are valued on {sexes[population]} mortality. Fit both sexes "
                    "as populations, or give a 'base_table' or a 'scaling' by sex."
                )

    def weights_by_age(self, population: str) -> dict[int, float]:
        if self.base_table is not None:  # The book has a level of its own.
            return {}
        sexes = [
            sex for sex in self.policies.sexes if (_of(sex, self.population) or "") == population
        ]
        groups = self.policies.groups
        return groups[groups["sex"].isin(sexes)].groupby("age")["amount"].sum().to_dict()

    def cautions(self, maturity: int, expected: Indices) -> Iterator[str]:
        if not self.sampling_risk:
            return
        sums = self.policies.groups.groupby(["sex", "age"])[["amount", "squares"]].sum()
        dying = [
            1 - self._survival(expected, sex, age, each.last_date)[-1]
            for (sex, age), each in self._benefits(maturity).items()
        ]
        amount, squares = dying @ sums.to_numpy()
        if amount**2 < _FEW_DEATHS * squares:
            yield (
                f"its sampling risk is that of only {amount**2 / squares:.2g} deaths of equal "
                "amounts. It is taken to be normal, so its tails and risk loadings are rough. "
                "Those of any term insurance in it are too low."
            )

    def maturities(self, max_age: int) -> tuple[int, ...]:
        if self.maturity:
            return self.maturity
        return (max(1, *(each.policy_years for each in self._benefits(max_age).values())),)

    def payoff(self, maturity: int, expected: Indices) -> Callable[[Indices], Flows]:
        cohorts = self._benefits(maturity)
        owed = [
            (sex, age, each.last_date, each.on_survival) for (sex, age), each in cohorts.items()
        ]
        dates = sorted({entry[0] for *_, entries in owed for entry in entries})
        if not dates:
            raise InputError("the book pays nothing before its 'maturity' and 'until_age'")
        chances = [
            Index(IDIOSYNCRATIC, 0, t, population=self._identity) for t in range(1, dates[-1] + 1)
        ]
        root = self._root(cohorts, expected) if self.sampling_risk and chances else None

        def flows(future: Indices) -> Flows:
            paid: dict[int, Any] = dict.fromkeys(dates, 0.0)
            for sex, age, years, entries in owed:
                alive = self._survival(future, sex, age, years)
                for date, time, amount in entries:
                    paid[date] = paid[date] + amount * alive[time]
            if root is None:
                return paid
            luck = np.tensordot(root, np.broadcast_arrays(*map(future.value, chances)), axes=1)
            return {date: x + luck[date - 1] if date else x for date, x in paid.items()}

        return flows

    def _benefits(self, years: int) -> dict[tuple[str, int], Benefits]:
        cohorts, end = self.policies.groups.groupby(["sex", "age"]), self.until_age or OLDEST_AGE
        return {
            (sex, int(age)): Benefits.of(groups, min(years, max(end - age, 0)))
            for (sex, age), groups in cohorts
        }

    def _survival(self, indices: Indices, sex: str, age: int, years: int) -> list[Any]:
        """Return the book's own survivor index at each date from 0."""
        lives, scaling = indices.of(_of(sex, self.population)), _of(sex, self.scaling)
        model = [lives.survival(age, time) for time in range(years + 1)]
        if self.base_table is None:
            return model if scaling == 1 else [alive**scaling for alive in model]
        own, base = [1.0], _of(sex, self.base_table)
        for time in range(years):
            at = min(age + time, max(base))
            ratio = scaling * base[at] / lives.value(Index(FORCE, at, 0))
            own.append(own[-1] * (model[time + 1] / np.maximum(model[time], 1e-300)) ** ratio)
        return own

    def _root(self, cohorts: Mapping[tuple[str, int], Benefits], expected: Indices) -> Floats:
        """Return the lower triangular root of the payments' covariance, at the best estimate."""
        size = max(each.last_date for each in cohorts.values()) + 1
        total = np.zeros((size, size))
        for (sex, age), each in cohorts.items():
            survival = np.array(self._survival(expected, sex, age, each.last_date))
            total[: len(survival), : len(survival)] += each.covariance(survival)
        # On correlations, a trace more on the diagonal allows for dates with nothing at stake.
        covariance = np.nan_to_num(total[1:, 1:])
        sd = np.sqrt(covariance.diagonal().clip(min=0))
        scale = np.where(sd > 1e-6 * sd.max(), sd, np.inf)
        correlation = covariance / scale / scale[:, None]
        np.fill_diagonal(correlation, 1 + 1e-8)
        return sd[:, None] * np.linalg.cholesky(correlation)


def read_book(
    source: Rows, *, base_table: Rows | Mapping[str, Any] | None = None, **terms: Any
) -> Book:
    """Read a table with a row for each life, or for each group of like lives.

    Every line under the header must be a good row, and a bad one is named.

    Parameters
    ----------
    source
        A file or a DataFrame with the columns `age`, `amount` (a year, or on death, for each life),
        and optionally `lives` (1) and any of the terms below.
    base_table
        A file or a DataFrame with the columns `age`, `q` or `m`, and optionally `sex`. To give
        it options, write `{"file": "tables.xlsx", "sheet": "S3"}`.
    **terms
        Those of `Book`, and these for every row that leaves them out: `sex`; `product`
        ("annuity" or "term_insurance"); `status` ("pensioner", "deferred" or "active"); `term`;
        `deferral` or `retirement_age`; `escalation` (0); `frequency` (1, 2, 4 or 12); `due`
        (false); and `benefit` ("level" or "decreasing"). A pensioner is paid now, whatever the
        retirement age. Rows whose status is "dead", "transferred" or "exited" are left out.
        Also `sheet`, `columns`, `where`, `encoding` and `decimal`, as for every table.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"age": [60, 70], "lives": [200, 100], "amount": 5000})
    >>> read_book(rows, retirement_age=65, frequency=12)
    Book(policies=300 lives aged 60-70 in 2 rows, with amounts of 1,500,000 in all)
    """
    known = [*TERMS, *(name for name in Book.model_fields if name not in ("age", "policies"))]
    check_names(terms, [*known, *Reading.model_fields])
    reading, terms = Reading.taken_from(terms)
    general = {name: terms.pop(name) for name in TERMS if name in terms}
    policies = read_policies(source, general, reading)
    if base_table is not None:
        options: dict[str, Any]
        options = {**base_table} if isinstance(base_table, Mapping) else {"file": base_table}
        with error_context("base_table"):
            terms["base_table"] = read_base_table(options.pop("file", None), Reading(**options))
    return Book(policies=policies, **terms)


def _of(sex: str, terms: Any) -> Any:
    """Return a term that may be given for each sex."""
    return terms.get(sex, terms.get("")) if isinstance(terms, dict) else terms
