"""`compare`: the same contracts and principles under several models."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslong.core.display import headline_prices, priced_card
from bayeslong.core.errors import InputError, choose, error_context, warn, with_names
from bayeslong.core.tasks import IN_THIS_PROCESS, Runner
from bayeslong.inference.summary import DEFAULT_LEVEL
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing import flags
from bayeslong.pricing.job import Job, Some
from bayeslong.pricing.prices import PRICE_COLUMNS, Prices
from bayeslong.pricing.run import run_job
from bayeslong.pricing.settings import Settings
from bayeslong.pricing.trades import UnresolvedTrade
from bayeslong.principles.base import Principle
from bayeslong.rates.curves import Discounting

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Why each model cannot price some instruments, by the names of both.
Refusals = dict[str, dict[str, str]]
_KEYS = ["instrument", "principle", "maturity", "quantity", "level"]


class Comparison(Mapping[str, Prices]):
    """Each model's `Prices` by its name, as `compare` returns them, and their joint tables."""

    def __init__(self, prices: Mapping[str, Prices], refusals: Refusals, job: Job) -> None:
        self._prices, self._refusals, self._job = dict(prices), refusals, job

    def __getitem__(self, model: str) -> Prices:
        return self._prices[model]

    def __iter__(self) -> Iterator[str]:
        return iter(self._prices)

    def __len__(self) -> int:
        return len(self._prices)

    def _repr_html_(self) -> str:
        return priced_card(self, headline_prices(self.summary()), self.flags, self.notes)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self)} on {', '.join(self.terms)}>"

    def summary(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate every model's prices. An instrument that a model cannot price has empty rows."""
        tables = {name: prices.summary(level=level) for name, prices in self.items()}
        every = pd.concat(tables.values())[_KEYS].drop_duplicates()
        parts = []
        for name, table in tables.items():
            refused = every[every["instrument"].isin(self._refusals[name])]
            labels = {"model": name, "population": table["population"].iloc[0]}
            parts += [table, refused.assign(**labels, draws_used=0, flag="not_applicable")]
        return pd.concat(parts, ignore_index=True)[PRICE_COLUMNS]

    def calibration(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate the principles' parameters under every model."""
        tables = [prices.calibration(level=level) for prices in self.values()]
        return pd.concat([t for t in tables if len(t)] or tables, ignore_index=True)

    @property
    def terms(self) -> dict[str, dict[str, Any]]:
        """Each instrument's kind and terms, by its name."""
        return {name: instrument.to_table() for name, instrument in self._job.instruments.items()}

    @property
    def valuation_year(self) -> int:
        """The year at whose end the prices stand, or 0 if given parameters name none."""
        return max(prices.valuation_year for prices in self.values())

    @property
    def flags(self) -> dict[str, str]:
        """Each flag that occurs under any model, spelled out."""
        return flags.explain([*self.summary()["flag"], *self.calibration()["flag"]])

    @property
    def notes(self) -> tuple[str, ...]:
        """The models' assumptions and refusals. One that is not common to all names its models."""
        notes = with_names(
            {
                name: [f"There is no price for {why}." for why in self._refusals[name].values()]
                + list(prices.notes)
                for name, prices in self.items()
            }
        )
        if unlike := self._struck_apart():
            notes.append(
                f"The strikes of {', '.join(unlike)} come from each model's own best estimate, as "
                "does any swap's fixed leg. To compare the very same contract, give its 'strike', "
                "or a guarantee's 'rate'."
            )
        return tuple(notes)

    def plot(self, *, instrument: str | None = None, figure: "Figure | None" = None) -> Any:
        """Draw an instrument's prices by model and principle, and return the axes.

        By default it is the one with most maturities.
        """
        from bayeslong.charts.prices import by_model

        cases = dict(iter(self.summary().groupby("instrument", sort=False)))
        if instrument is None:
            instrument = max(cases, key=lambda name: cases[name]["maturity"].nunique())
        return by_model(choose("instrument", instrument, cases), figure)

    def _struck_apart(self) -> list[str]:
        rows = self.summary()
        has_par = rows["instrument"].isin(rows.loc[rows["quantity"] == "par_rate", "instrument"])
        strikes = rows[~has_par].groupby(["instrument", "maturity"], sort=False)["strike"]
        apart = ~np.isclose(strikes.min(), strikes.max(), rtol=1e-9, atol=0, equal_nan=True)
        return list(strikes.min().index[apart].get_level_values("instrument").unique())


def compare(
    posteriors: Mapping[str, Posterior],
    instruments: Some[Instrument],
    principles: Some[Principle] = (),
    *,
    curve: Discounting,
    quotes: Some[Quote] = (),
    progress: bool = True,
    **settings: Any,
) -> Comparison:
    """Do what `price` does for each of some `posteriors`, which are given by name.

    Every principle is calibrated anew under each model. An instrument that only some of the models
    can price gets empty rows under the others, and a note that says why.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> fits = {m.kind: m(method="classical").fit(experience) for m in (bl.CBD, bl.APC)}
    >>> found = compare(fits, bl.SForward(age=65, maturity=20), curve=bl.FlatCurve(0.03))
    >>> found.summary().query("quantity == 'par_rate'")["model"].tolist()
    ['cbd', 'apc']
    """
    named = posteriors.items() if isinstance(posteriors, Mapping) else ()
    if not named or not all(isinstance(n, str) and isinstance(p, Posterior) for n, p in named):
        raise InputError("the first argument should be a dictionary of posteriors by name")
    job = Job.of(instruments, principles, curve, quotes, Settings(**settings))
    comparison = run_comparison(posteriors, job, progress=progress)
    for note in comparison.notes:
        warn(note)
    flags.warn_of(comparison.flags)
    return comparison


def run_comparison(
    posteriors: Mapping[str, Posterior],
    job: Job,
    *,
    progress: bool,
    runner: Runner = IN_THIS_PROCESS,
) -> Comparison:
    """Do what `compare` does, without its warnings."""
    refusals, prices = refusals_of(posteriors, job), {}
    for name, posterior in posteriors.items():
        with error_context(name):
            prices[name] = run_job(
                posterior, job.without(refusals[name]), progress=progress, model=name, runner=runner
            )
    return Comparison(prices, refusals, job)


def refusals_of(posteriors: Mapping[str, Posterior], job: Job) -> Refusals:
    """Try each instrument on each model. Every one of either must have some price."""
    refusals: Refusals = {name: {} for name in posteriors}
    years = {}
    for name, posterior in posteriors.items():
        with error_context(name):
            dynamics, _ = posterior.dynamics(job.settings.replace(draws=1))
            years[dynamics.year] = name
            for key, instrument in job.instruments.items():
                try:
                    UnresolvedTrade.all_of(key, instrument, dynamics)
                except InputError as error:
                    refusals[name][key] = str(error)
    for key in job.instruments:
        if all(key in own for own in refusals.values()):
            reasons = with_names({name: [own[key]] for name, own in refusals.items()})
            raise InputError("\n".join(reasons))
    for name, own in refusals.items():
        if len(own) == len(job.instruments):
            raise InputError(f"{name} can price nothing: {next(iter(own.values()))}")
    if len(dated := {year: name for year, name in years.items() if year}) > 1:
        ends = ", ".join(f"{name} in {year}" for year, name in dated.items())
        raise InputError(f"the models end in different years ({ends}); give 'valuation_year'")
    return refusals
