"""Deterministic discount curves."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bayeslong.core.spec import Number, Positive, Spec, as_list
from bayeslong.core.types import Floats
from bayeslong.data.tables.sources import Rows, reading_of
from bayeslong.data.zero_rates import LARGEST_RATE, read_zero_rates
from bayeslong.dynamics.rates.term_structure import Rates


def _fraction(rate: float) -> float:
    if abs(rate) >= LARGEST_RATE:
        raise ValueError(f"should be a fraction, such as 0.03 for 3%, not {rate:g}")
    return rate


_Rate = Annotated[Number, AfterValidator(_fraction)]


class Discounting(ABC):
    """What pricing asks of interest rates, whether they are known or have a posterior."""

    def sample_of(self, most: int) -> dict[str, Any]:
        """Return the `chain` and `draw` labels of at most so many draws."""
        return {"chain": np.arange(1), "draw": np.arange(1)}

    @abstractmethod
    def rates_at(self, dates: Sequence[float], draws: int) -> Rates:
        """Return the discount factors of some dates, for so many draws of mortality."""

    @abstractmethod
    def to_table(self) -> dict[str, Any]:
        """Return the kind and the terms as plain data, as a study file holds them."""

    def assumptions(self, last_date: float, year: int) -> Iterator[str]:
        """Say what discounting from the end of a `year` up to a date rests on besides the data."""
        yield from ()


class Curve(Spec, Discounting):
    """Discount factors by years from the valuation date."""

    compounding: Literal["annual", "continuous"] = "annual"

    @abstractmethod
    def discount(self, times: ArrayLike) -> Floats:
        """Return P(0, t)."""

    def rates_at(self, dates: Sequence[float], draws: int) -> Rates:
        return Rates({date: i for i, date in enumerate(dates)}, self.discount(dates)[None])

    def _continuous(self, rates: ArrayLike) -> Floats:
        return np.log1p(rates) if self.compounding == "annual" else np.asarray(rates)


class FlatCurve(Curve):
    """One `rate` for all terms, with "annual" or "continuous" `compounding`.

    Examples
    --------
    >>> FlatCurve(0.25).discount([1, 2])
    array([0.8 , 0.64])
    """

    kind: ClassVar[str] = "flat"

    rate: _Rate

    def __init__(self, rate: float | None = None, **terms: Any) -> None:
        if rate is not None:
            terms["rate"] = rate
        super().__init__(**terms)

    def discount(self, times: ArrayLike) -> Floats:
        return np.exp(-self._continuous(self.rate) * np.asarray(times))


class ZeroCurve(Curve):
    """Zero `rates` at `maturities` in years, with "annual" or "continuous" `compounding`.

    Forward rates are constant between maturities. Outside them the nearest zero rate holds.
    """

    kind: ClassVar[str] = "zero"

    maturities: Annotated[tuple[Positive, ...], BeforeValidator(as_list), Field(min_length=1)]
    rates: Annotated[tuple[_Rate, ...], BeforeValidator(as_list)]

    @model_validator(mode="after")
    def _one_rate_each(self) -> Self:
        if len(self.rates) != len(self.maturities):
            raise ValueError(
                f"there are {len(self.maturities)} maturities but {len(self.rates)} rates"
            )
        maturity, count = Counter(self.maturities).most_common(1)[0]
        if count > 1:
            raise ValueError(f"maturity {maturity:g} appears more than once")
        return self

    @classmethod
    def read(cls, source: Rows, **terms: Any) -> Self:
        """Read a table with the columns `maturity`, in years or such as "6M", and `rate`.

        The terms are `compounding`; `units`, which is "percent" or "decimal"; and `sheet`,
        `columns`, `where`, `encoding` and `decimal`, as for every table.
        """
        own = {name: terms.pop(name) for name in Curve.model_fields if name in terms}
        maturities, rates = read_zero_rates(source, **terms)
        with reading_of(source):
            return cls(maturities=tuple(maturities), rates=tuple(rates), **own)

    def discount(self, times: ArrayLike) -> Floats:
        order = np.argsort(self.maturities)
        knots, rates = np.array(self.maturities)[order], self._continuous(self.rates)[order]
        times = np.asarray(times)
        inside = times.clip(knots[0], knots[-1])
        return np.exp(-np.interp(inside, knots, knots * rates) * times / inside)
