"""What a pricing is asked to do, checked and in one form."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias, TypeVar

from bayeslong.core.errors import InputError, choose, error_context
from bayeslong.core.spec import Spec
from bayeslong.engine.claims import Contract
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.pricing.settings import Settings
from bayeslong.principles.base import Principle
from bayeslong.principles.real_world import RealWorld
from bayeslong.rates.curves import Discounting

S = TypeVar("S", bound=Spec)
Some: TypeAlias = S | Iterable[S] | Mapping[str, S]


@dataclass(frozen=True)
class Job:
    """Named instruments and principles, with the market and the settings to price them under."""

    instruments: dict[str, Instrument]
    principles: dict[str, Principle]
    curve: Discounting
    quotes: tuple[Quote, ...]
    settings: Settings
    quoted: dict[str, Instrument]  # The quotes' instruments, by the quotes' names if they have any.

    @classmethod
    def of(
        cls,
        instruments: Some[Instrument],
        principles: Some[Principle],
        curve: Discounting,
        quotes: Some[Quote],
        settings: Settings,
    ) -> Self:
        """Name what has no name, put the real world first, and check that nothing is lacking."""
        if not isinstance(curve, Discounting):
            raise InputError(
                f"'curve' should be a curve, such as FlatCurve(0.03) or a fit, not {curve!r}"
            )
        best: dict[str, Principle] = {RealWorld.kind: RealWorld()}
        named = best | _named(principles, Principle)
        if not isinstance(named[RealWorld.kind], RealWorld):
            raise InputError(f"the name {RealWorld.kind!r} is kept for the best estimate")
        market = _named(quotes, Quote)
        quoted: Some[Instrument] = {name: quote.instrument for name, quote in market.items()}
        if not isinstance(quotes, Mapping):
            quoted = [quote.instrument for quote in market.values()]
        job = cls(
            _named(instruments, Instrument),  # type: ignore[type-abstract]
            named,
            curve,
            tuple(market.values()),
            settings,
            _named(quoted, Instrument),  # type: ignore[type-abstract]
        )
        if not job.instruments:
            raise InputError("at least one instrument is needed")
        with error_context("sensitivities"):
            for name in job.sensitive:
                choose("instrument", name, job.instruments)
        if not job.quotes and (waiting := job.calibrated):
            advice = ", or give its market_price_of_risk" * hasattr(
                named[waiting[0]], "market_price_of_risk"
            )
            raise InputError(f"{waiting[0]} has no quote to be calibrated to; add one{advice}")
        return job

    @property
    def calibrated(self) -> list[str]:
        """The names of the principles that use the quotes."""
        return [name for name, principle in self.principles.items() if principle.uses_quotes]

    @property
    def sensitive(self) -> tuple[str, ...]:
        """The names of the instruments whose sensitivities are asked for."""
        asked = self.settings.sensitivities
        return tuple(self.instruments) * asked if isinstance(asked, bool) else asked

    @property
    def holdings(self) -> list[Contract]:
        """The contracts that the parties in some principle already hold."""
        return [held for principle in self.principles.values() for held in principle.holdings]

    def without(self, names: Container[str]) -> Self:
        """Leave some instruments out."""
        return replace(
            self, instruments={n: i for n, i in self.instruments.items() if n not in names}
        )

    def name_of(self, instrument: Spec) -> str:
        """Return the name under which an instrument is priced or quoted, or else its kind."""
        equal = [name for name, other in self.instruments.items() if other == instrument]
        same = [name for name in equal if self.instruments[name] is instrument]
        quoted = [name for name, other in self.quoted.items() if other == instrument]
        return [*same, *equal, *quoted, instrument.kind][0]

    def to_tables(self) -> dict[str, Any]:
        """Return everything as plain data, in the layout of a study file."""
        return {
            "pricing": self.settings.model_dump(mode="json", exclude={"seed"}, exclude_none=True),
            "curve": self.curve.to_table(),
            "instruments": {name: value.to_table() for name, value in self.instruments.items()},
            "quotes": [self._table(quote, quote.terms | _weight(quote)) for quote in self.quotes],
            "principles": {
                name: self._table(p, p.to_table()) for name, p in self.principles.items()
            },
            "seed": self.settings.seed,
        }

    def _table(self, value: Spec, table: dict[str, Any]) -> dict[str, Any]:
        """Refer to the instruments inside a value by name, or in full if they have none."""
        for key, term in value:
            if isinstance(term, Instrument):
                listed = term in self.instruments.values()
                table[key] = self.name_of(term) if listed else term.to_table()
        return table


def _named(values: Some[S], cls: type[S]) -> dict[str, S]:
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


def _weight(quote: Quote) -> dict[str, float]:
    return quote.model_dump(include={"weight"}, exclude_defaults=True)
