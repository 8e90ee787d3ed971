"""Base classes of the forwards and options that are written on one mortality index."""

from typing import Any, ClassVar, Self

from pydantic import model_validator

from bayeslong.core.spec import Number, Positive
from bayeslong.dynamics.indices import SURVIVOR, Indices
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.terms import check_level, check_one_strike


class SingleIndexInstrument(Instrument):
    """An instrument whose payments move one way with one index, by default the survivor index."""

    monotone: ClassVar[bool] = True

    @property
    def underlying_name(self) -> str:
        """The name of the index on which the instrument is written."""
        return SURVIVOR

    def underlying(self, mortality: Indices, time: int) -> Any:
        """Return the value of the instrument's index at the end of the year `time`."""
        return mortality.named(self.underlying_name, self.age, time)


class InstrumentWithStrike(SingleIndexInstrument):
    """An instrument that compares one index with a strike.

    The strike is `strike`, or else `moneyness` times the index's best estimate. With neither, it is
    the best estimate itself.
    """

    strike: Number | None = None
    moneyness: Positive | None = None

    @model_validator(mode="after")
    def _check_strike(self) -> Self:
        """Refuse `strike` and `moneyness` together, and a strike outside the index's range."""
        check_one_strike(self.strike, self.moneyness)
        check_level("strike", self.strike, self.underlying_name)
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.strike is not None:
            return self.strike
        moneyness = 1.0 if self.moneyness is None else self.moneyness
        return moneyness * self.underlying(expected, maturity)

    def index_minus_strike(self, time: int, mortality: Indices, expected: Indices) -> Any:
        """Return the index minus the strike at the end of the year `time`, along each path."""
        return self.underlying(mortality, time) - self.strike_at(time, expected)
