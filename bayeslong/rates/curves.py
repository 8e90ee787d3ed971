"""The interface through which pricing discounts, and the deterministic curves."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bayeslong.core.spec import Number, Positive, Spec, as_list, read_percentage
from bayeslong.core.types import Floats
from bayeslong.data.tables.sources import TableSource, source_error_context
from bayeslong.data.zero_rates import LARGEST_RATE, read_zero_rates
from bayeslong.dynamics.rates.term_structure import InterestRates


def _check_fraction(rate: float) -> float:
    """Refuse a rate so large that it must have been written as a percentage."""
    if abs(rate) >= LARGEST_RATE:
        raise ValueError(f"should be a fraction, such as 0.03 for 3%, not {rate:g}")
    return rate


_Rate = Annotated[Number, BeforeValidator(read_percentage), AfterValidator(_check_fraction)]


class Discounting(ABC):
    """What pricing asks of interest rates, whether they are known or have a posterior."""

    def sample_labels(self, most: int) -> dict[str, Any]:
        """Return the curve's `chain` and `draw` labels, after thinning to at most `most` draws.

        A deterministic curve has one draw.
        """
        return {"chain": np.arange(1), "draw": np.arange(1)}

    @abstractmethod
    def rates_at(self, dates: Sequence[float], draws: int) -> InterestRates:
        """Return the discount factors of some dates, to pair with `draws` draws of mortality.

        A deterministic curve gives one row of factors, which serves for all the draws.
        """

    @abstractmethod
    def to_table(self) -> dict[str, Any]:
        """Return the kind and the terms as plain data, as a study file holds them."""

    def assumptions(self, last_date: float, year: int) -> Iterator[str]:
        """Yield the report's sentences on what discounting assumes.

        The valuation date is the end of `year`, and the last payment is `last_date` years later.
        """
        yield from ()


class Curve(Spec, Discounting):
    """A deterministic discount curve, whose rates have "annual" or "continuous" `compounding`."""

    compounding: Literal["annual", "continuous"] = "annual"

    @abstractmethod
    def discount(self, times: ArrayLike) -> Floats:
        """Return the discount factors P(0, t).

        Parameters
        ----------
        times : array_like
            Years from the valuation date.

        Returns
        -------
        numpy.ndarray
            Today's value of 1 paid at each time, in the shape of `times`.
        """

    def rates_at(self, dates: Sequence[float], draws: int) -> InterestRates:
        return InterestRates({date: i for i, date in enumerate(dates)}, self.discount(dates)[None])

    def _to_continuous(self, rates: ArrayLike) -> Floats:
        """Convert rates from the curve's own compounding to continuous compounding."""
        return np.log1p(rates) if self.compounding == "annual" else np.asarray(rates)


class FlatCurve(Curve):
    """A curve with the same interest rate r for all terms.

    The discount factor is (1 + r)^-t with annual compounding, and exp(-r t) with continuous.

    Parameters
    ----------
    rate : float
        The yearly rate as a fraction, such as 0.03 for 3%.
    compounding : {"annual", "continuous"}, default "annual"
        How the rate compounds.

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
        return np.exp(-self._to_continuous(self.rate) * np.asarray(times))


class ZeroCurve(Curve):
    """A curve through a table of zero rates.

    Forward rates are constant between maturities, so log P(0, t) is linear there. Outside them the
    nearest zero rate holds.

    Parameters
    ----------
    maturities : sequence of float
        Distinct positive terms in years, in any order.
    rates : sequence of float
        The zero rate at each maturity, as a fraction such as 0.03 for 3%.
    compounding : {"annual", "continuous"}, default "annual"
        How the rates compound.

    Examples
    --------
    >>> ZeroCurve(maturities=[1, 10], rates=[0.01, 0.03]).discount([1, 5, 10]).round(4)
    array([0.9901, 0.8721, 0.7441])
    """

    kind: ClassVar[str] = "zero"

    maturities: Annotated[tuple[Positive, ...], BeforeValidator(as_list), Field(min_length=1)]
    rates: Annotated[tuple[_Rate, ...], BeforeValidator(as_list)]

    @model_validator(mode="after")
    def _check_one_rate_per_maturity(self) -> Self:
        """Require exactly one rate for each maturity."""
        if len(self.rates) != len(self.maturities):
            raise ValueError(
                f"there are {len(self.maturities)} maturities but {len(self.rates)} rates"
            )
        maturity, count = Counter(self.maturities).most_common(1)[0]
        if count > 1:
            raise ValueError(f"maturity {maturity:g} appears more than once")
        return self

    @classmethod
    def read(
        cls,
        source: TableSource,
        *,
        compounding: Literal["annual", "continuous"] = "annual",
        units: Literal["percent", "decimal"] | None = None,
        **table_options: Any,
    ) -> Self:
        """Read a curve from a table of zero rates.

        Parameters
        ----------
        source : path or pandas.DataFrame
            A table with the columns `maturity`, in years or such as "6M", and `rate`.
        compounding : {"annual", "continuous"}, default "annual"
            How the rates compound.
        units : {"percent", "decimal"}, optional
            The units of the rates, unless the table states them. By default they are decimals.
        **table_options
            `sheet`, `columns`, `where`, `encoding` and `decimal`, as for every table.

        Returns
        -------
        ZeroCurve

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"maturity": ["6M", "10Y"], "rate": [1, 3]})
        >>> ZeroCurve.read(table, units="percent").rates
        (0.01, 0.03)
        """
        maturities, rates = read_zero_rates(source, units=units, **table_options)
        with source_error_context(source):
            return cls(maturities=tuple(maturities), rates=tuple(rates), compounding=compounding)

    def discount(self, times: ArrayLike) -> Floats:
        order = np.argsort(self.maturities)
        knots = np.array(self.maturities)[order]
        rates = self._to_continuous(self.rates)[order]
        times = np.asarray(times)
        clipped_times = times.clip(knots[0], knots[-1])
        return np.exp(-np.interp(clipped_times, knots, knots * rates) * times / clipped_times)
