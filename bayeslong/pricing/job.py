"""The inputs of a pricing, checked and named: the same from Python and from a study file."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar

from bayeslong.core.errors import InputError, error_context, look_up
from bayeslong.core.spec import Spec
from bayeslong.core.user_code import code_digest
from bayeslong.engine.claims import Contract
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.pricing.settings import PricingSettings
from bayeslong.principles.base import Principle
from bayeslong.principles.real_world import RealWorld
from bayeslong.rates.curves import Discounting

S = TypeVar("S", bound=Spec)
#: One value, a list of values, or a dictionary of values by name.
OneOrMany: TypeAlias = S | Iterable[S] | Mapping[str, S]


@dataclass(frozen=True)
class PricingJob:
    """Everything that a pricing needs besides the posterior of mortality.

    Attributes
    ----------
    instruments
        What to price, by name.
    principles
        The principles by name, with the real-world one first.
    curve
        The discount curve, or the posterior of one.
    quotes
        The market prices to which principles are calibrated.
    settings
        The numbers of draws and paths, and the other options.
    quoted_instruments
        The instrument of each quote, by the quote's name or else by the instrument's kind.
    """

    instruments: dict[str, Instrument]
    principles: dict[str, Principle]
    curve: Discounting
    quotes: tuple[Quote, ...]
    settings: PricingSettings
    quoted_instruments: dict[str, Instrument]

    @classmethod
    def from_arguments(
        cls,
        instruments: OneOrMany[Instrument],
        principles: OneOrMany[Principle],
        curve: Discounting,
        quotes: OneOrMany[Quote],
        settings: PricingSettings,
    ) -> Self:
        """Check a user's arguments, name the unnamed ones, and add the real-world principle."""
        if not isinstance(curve, Discounting):
            raise InputError(
                f"'curve' should be a curve, such as FlatCurve(0.03) or a fit, not {curve!r}"
            )
        named_principles: dict[str, Principle] = {RealWorld.kind: RealWorld()}
        named_principles |= _check_and_name(principles, Principle)
        if not isinstance(named_principles[RealWorld.kind], RealWorld):
            raise InputError(f"the name {RealWorld.kind!r} is kept for the best estimate")
        named_quotes = _check_and_name(quotes, Quote)
        quoted: OneOrMany[Instrument]
        if isinstance(quotes, Mapping):
            quoted = {name: quote.instrument for name, quote in named_quotes.items()}
        else:
            quoted = [quote.instrument for quote in named_quotes.values()]
        job = cls(
            instruments=_check_and_name(instruments, Instrument),  # type: ignore[type-abstract]
            principles=named_principles,
            curve=curve,
            quotes=tuple(named_quotes.values()),
            settings=settings,
            quoted_instruments=_check_and_name(quoted, Instrument),  # type: ignore[type-abstract]
        )
        job._check_complete()
        return job

    def _check_complete(self) -> None:
        """Refuse a job that lacks something it needs.

        It needs at least one instrument, every instrument that `sensitivities` names, and a quote
        if any principle is calibrated.
        """
        if not self.instruments:
            raise InputError("at least one instrument is needed")
        with error_context("sensitivities"):
            for name in self.instruments_with_sensitivities:
                look_up("instrument", name, self.instruments)
        if self.calibrated_principles and not self.quotes:
            name = self.calibrated_principles[0]
            message = f"{name} has no quote to be calibrated to; add one"
            principle = self.principles[name]
            if principle.calibrated_parameters:
                message += f", or give its {' and '.join(principle.calibrated_parameters)}"
            elif hasattr(principle, "market_price_of_risk"):
                message += ", or give its market_price_of_risk"
            raise InputError(message)

    @property
    def calibrated_principles(self) -> list[str]:
        """The names of the principles that are calibrated to the quotes."""
        return [name for name, principle in self.principles.items() if principle.uses_quotes]

    @property
    def instruments_with_sensitivities(self) -> tuple[str, ...]:
        """The names of the instruments whose sensitivities are asked for."""
        requested = self.settings.sensitivities
        if isinstance(requested, bool):
            return tuple(self.instruments) if requested else ()
        return requested

    @property
    def holdings(self) -> list[Contract]:
        """The contracts that a party to any principle already holds, such as its liability."""
        principles = self.principles.values()
        return [contract for principle in principles for contract in principle.holdings]

    def without(self, names: Container[str]) -> Self:
        """Return the job with the named instruments left out."""
        remaining = {name: value for name, value in self.instruments.items() if name not in names}
        return replace(self, instruments=remaining)

    def name_of(self, instrument: Spec) -> str:
        """Return the name under which an instrument is priced or quoted, or else its kind."""
        equal = [name for name, other in self.instruments.items() if other == instrument]
        identical = [name for name in equal if self.instruments[name] is instrument]
        quoted = [name for name, other in self.quoted_instruments.items() if other == instrument]
        return [*identical, *equal, *quoted, instrument.kind][0]

    def code_digests(self) -> list[str]:
        """Return the `code_digest` of each instrument's and each principle's class."""
        contracts = [*self.instruments.values(), *self.quoted_instruments.values(), *self.holdings]
        return [code_digest(type(value)) for value in [*contracts, *self.principles.values()]]

    def to_tables(self) -> dict[str, Any]:
        """Return the job as plain data, in the layout of a study file."""
        return {
            "pricing": self.settings.model_dump(mode="json", exclude={"seed"}, exclude_none=True),
            "curve": self.curve.to_table(),
            "instruments": {name: value.to_table() for name, value in self.instruments.items()},
            "quotes": [self._quote_table(quote) for quote in self.quotes],
            "principles": {
                name: principle.to_table() | self._instrument_references(principle)
                for name, principle in self.principles.items()
            },
            "seed": self.settings.seed,
        }

    def _quote_table(self, quote: Quote) -> dict[str, Any]:
        """Return a quote as plain data, with its weight only if that is not the default."""
        weight = quote.model_dump(include={"weight"}, exclude_defaults=True)
        return quote.terms | weight | self._instrument_references(quote)

    def _instrument_references(self, value: Spec) -> dict[str, Any]:
        """Return the fields of a quote or principle that are instruments, as plain data.

        An instrument that the job prices is given by its name, and any other by its table of terms.
        """
        references: dict[str, Any] = {}
        for key, term in value:
            if isinstance(term, Instrument):
                is_priced = term in self.instruments.values()
                references[key] = self.name_of(term) if is_priced else term.to_table()
        return references


def _check_and_name(values: OneOrMany[S], cls: type[S]) -> dict[str, S]:
    """Check that values are instances of a class, and return them as a dictionary by name.

    A value with no name is called by its kind, with "_2", "_3" and so on for repeats.
    """
    if isinstance(values, Mapping):
        pairs: list[tuple[Any, Any]] = list(values.items())
    elif isinstance(values, Spec | str) or not isinstance(values, Iterable):
        pairs = [(None, values)]
    else:
        pairs = [(None, value) for value in values]
    named: dict[str, S] = {}
    for name, value in pairs:
        if not isinstance(value, cls):
            hint = "; add () to make one" if isinstance(value, type) else ""
            raise InputError(f"{value!r} is not among the {cls.kind}s{hint}")
        if name is None:
            candidates = [value.kind, *(f"{value.kind}_{i}" for i in range(2, len(named) + 2))]
            name = next(candidate for candidate in candidates if candidate not in named)
        named[str(name)] = value
    return named
