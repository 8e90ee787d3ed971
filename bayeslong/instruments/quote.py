"""What the market charges for an instrument."""

from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, SerializeAsAny, model_validator

from bayeslong.core.spec import Number, Positive, Spec
from bayeslong.dynamics.indices import RecordedIndices
from bayeslong.instruments.base import Instrument


class Quote(Spec):
    """A market price for an instrument of one maturity, given in one of three ways.

    Parameters
    ----------
    instrument
        The contract that is quoted.
    price
        The present value, notional included. It is the same number in every draw.
    spread_bp
        The price is the best-estimate cash flows, each grown by exp(spread x t). The best
        estimate is that of the law being calibrated, so the price differs from draw to draw.
    par_rate
        The strike of a forward, or the margin of a swap, at which it is worth nothing.
    weight
        Multiplies its error when there are more quotes than a principle can reprice.
    """

    instrument: SerializeAsAny[InstanceOf[Instrument]]
    price: Number | None = None
    spread_bp: Annotated[Number, Field(ge=-10_000, le=10_000)] | None = None
    par_rate: Number | None = None
    weight: Positive = 1.0

    def __init__(self, instrument: Instrument, **terms: Any) -> None:
        super().__init__(instrument=instrument, **terms)

    @model_validator(mode="after")
    def _suits_the_instrument(self) -> Self:
        instrument = self.instrument
        if len(self.terms) != 1:
            raise ValueError("a quote needs exactly one of 'price', 'spread_bp' and 'par_rate'")
        if len(instrument.maturity) > 1:
            raise ValueError(
                f"a quote is for one maturity, but this {instrument.kind} has "
                f"{list(instrument.maturity)}; define an instrument with just the quoted one"
            )
        if self.spread_bp is not None and not instrument.has_spread:
            raise ValueError(f"'spread_bp' is for bonds and annuities, not for a {instrument.kind}")
        if self.par_rate is not None and instrument.fixed_leg(1, RecordedIndices(0.5)) is None:
            raise ValueError(f"'par_rate' is for forwards and swaps, not for a {instrument.kind}")
        return self

    @property
    def terms(self) -> dict[str, float]:
        """The way in which the quote is given, and its figure."""
        return self.model_dump(exclude={"instrument", "weight"}, exclude_none=True)
