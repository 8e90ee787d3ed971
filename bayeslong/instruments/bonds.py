"""Contracts that pay the survivor index itself."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, StrictBool

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Whole
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Instrument, Maturities, Realised


class LongevityZero(Instrument):
    """Pays S(T) at the `maturity` T: the share of those now of this `age` who are still alive."""

    has_spread: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: mortality.survival(self.age, maturity)}


class LongevityBond(Instrument):
    """Pays S(t) at each year end t with `deferral` < t <= `maturity`, like the EIB's 2004 bond.

    For a bond that is already running, `age` and the terms count from today, and every payment is
    multiplied by the index that has been `realised` (1) so far.
    """

    has_spread: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    deferral: Annotated[Whole, Field(ge=0)] = 0
    realised: Realised = 1.0

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        if self.deferral >= maturity:
            raise InputError(
                f"a 'deferral' of {self.deferral} years leaves no payment in a term of {maturity}"
            )
        return {t: so_far(self.realised, mortality, self.age, t) for t in self._dates(maturity)}

    def _dates(self, maturity: int) -> range:
        return range(self.deferral + 1, maturity + 1)


class Annuity(LongevityBond):
    """Pays S(t) each year after the `deferral`, up to `max_age` or for a term of `maturity` years.

    Payments are at year ends, or with `due` at their starts.
    """

    maturity: Maturities = ()
    due: StrictBool = False

    def maturities(self, max_age: int) -> tuple[int, ...]:
        return self.maturity or _for_life(self.age, max_age)

    def _dates(self, maturity: int) -> range:
        return range(self.deferral, maturity) if self.due else super()._dates(maturity)


class RetirementIndex(Instrument):
    """The cost of an income of 1 a year from the `retirement_age` (65), like BlackRock's CoRI.

    It pays S(t) at each t from retirement, or from today for those who are older, up to `max_age`
    or a `maturity` (Xu, Sherris and Ziveyi, eq. 24; their eq. 23 starts a year later).
    """

    has_spread: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    maturity: Maturities = ()
    retirement_age: Age = 65

    def maturities(self, max_age: int) -> tuple[int, ...]:
        return self.maturity or _for_life(self.age, max_age)

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        if (wait := max(self.retirement_age - self.age, 0)) > maturity:
            raise InputError(f"retirement is in {wait} years, after the last payment in {maturity}")
        return {t: mortality.survival(self.age, t) for t in range(wait, maturity + 1)}


def so_far(realised: float, mortality: Indices, age: int, time: int) -> Any:
    """Return a survivor index that started before the valuation date."""
    alive = mortality.survival(age, time)
    return alive if realised == 1 else realised * alive


def _for_life(age: int, max_age: int) -> tuple[int]:
    if age >= max_age:
        raise InputError(f"'age' should be below max_age, which is {max_age}")
    return (max_age - age,)
