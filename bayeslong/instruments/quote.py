"""What the market charges for an instrument."""

from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, SerializeAsAny, model_validator

from bayeslong.core.spec import Number, Positive, Spec
from bayeslong.core.user_code import is_built_in
from bayeslong.instruments.base import Instrument


class Quote(Spec):
    """A market price for an instrument of one maturity, to which principles are calibrated.

    Give exactly one of `price`, `spread_bp` and `par_rate`. A price or a par rate is the same in
    every posterior draw, so it pins the level of mortality. A spread fixes only the premium.

    Parameters
    ----------
    instrument : Instrument
        The contract that is quoted.
    price : float, optional
        The present value, notional included.
    spread_bp : float, optional
        For a bond, an annuity or a book: the spread s, in basis points a year, with which the price
        is the sum over t of P(0, t) exp(s t) E[cash flow(t)]. The best estimate is that of the
        distribution being calibrated, so the price differs from draw to draw.
    par_rate : float, optional
        The strike of a forward, the margin of a swap, or the yearly spread of a Kortis or Vita
        bond, at which the contract is worth nothing.
    weight : float, default 1
        Multiplies the quote's error in least squares, when there are more quotes than a principle
        can reprice.

    Examples
    --------
    >>> import bayeslong as bl
    >>> bl.Quote(bl.LongevityBond(age=65, maturity=25), spread_bp=20)
    Quote(instrument=LongevityBond(age=65, maturity=(25,)), spread_bp=20.0)
    """

    instrument: SerializeAsAny[InstanceOf[Instrument]]
    price: Number | None = None
    spread_bp: Annotated[Number, Field(ge=-10_000, le=10_000)] | None = None
    par_rate: Number | None = None
    weight: Positive = 1.0

    def __init__(self, instrument: Instrument, **terms: Any) -> None:
        super().__init__(instrument=instrument, **terms)

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        """Refuse a quote without exactly one figure and one maturity, or of an unsuitable form.

        The form is which of `price`, `spread_bp` and `par_rate` is given.
        """
        instrument = self.instrument
        if len(self.terms) != 1:
            raise ValueError("a quote needs exactly one of 'price', 'spread_bp' and 'par_rate'")
        if len(instrument.maturity) > 1:
            raise ValueError(
                f"a quote is for one maturity, but this {instrument.kind} has "
                f"{list(instrument.maturity)}; define an instrument with just the quoted one"
            )
        if self.spread_bp is not None and not instrument.has_spread:
            message = f"'spread_bp' is for bonds and annuities, not for a {instrument.kind}"
            if not is_built_in(type(instrument)):
                message += " unless its class sets has_spread = True"
            raise ValueError(message)
        if self.par_rate is not None and not instrument.has_par_rate:
            message = f"'par_rate' is for forwards and swaps, not for a {instrument.kind}"
            if not is_built_in(type(instrument)):
                message += " unless its class sets par_rate_term"
            raise ValueError(message)
        return self

    @property
    def terms(self) -> dict[str, float]:
        """The quoted figure under the name of its form, such as `{"spread_bp": 20.0}`."""
        return self.model_dump(exclude={"instrument", "weight"}, exclude_none=True)
