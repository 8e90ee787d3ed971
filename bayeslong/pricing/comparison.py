"""`compare`: the same contracts and principles under several models."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from bayeslong.core.display import headline_prices, price_summary_html
from bayeslong.core.errors import InputError, error_context, merge_remarks, warn
from bayeslong.core.keywords import checks_keywords
from bayeslong.core.tasks import IN_THIS_PROCESS, Runner
from bayeslong.core.types import PathLike
from bayeslong.inference.summary import DEFAULT_LEVEL, Interval
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing import flags
from bayeslong.pricing.job import OneOrMany, PricingJob
from bayeslong.pricing.presentation.latex import Spread, latex_table
from bayeslong.pricing.presentation.plots import plot_comparison
from bayeslong.pricing.prices import PRICE_COLUMNS, Prices
from bayeslong.pricing.run import run_job
from bayeslong.pricing.settings import PricingSettings
from bayeslong.pricing.trades import UnresolvedTrade
from bayeslong.principles.base import Principle
from bayeslong.rates.curves import Discounting

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure

#: Why a model cannot price an instrument, by the model's name and then the instrument's.
Refusals = dict[str, dict[str, str]]
# The columns that an empty row copies from a model that does price the instrument.
_SHARED_COLUMNS = ["instrument", "principle", "maturity", "quantity", "level"]


class Comparison(Mapping[str, Prices]):
    """The same contracts priced under several models, as `compare` returns them.

    It is a mapping from each model's name to its `Prices`, and has tables of all the models
    together. `compare` has an example.
    """

    def __init__(self, prices: Mapping[str, Prices], refusals: Refusals, job: PricingJob) -> None:
        self._prices = dict(prices)
        self._refusals = refusals
        self._job = job

    def __getitem__(self, model: str) -> Prices:
        return self._prices[model]

    def __iter__(self) -> Iterator[str]:
        return iter(self._prices)

    def __len__(self) -> int:
        return len(self._prices)

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows."""
        return price_summary_html(self, headline_prices(self.summary()), self.flags, self.notes)

    def __repr__(self) -> str:
        return f"<Comparison of {', '.join(self)} on {', '.join(self.terms)}>"

    def summary(self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti") -> pd.DataFrame:
        """Tabulate every model's prices.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            The rows of each model's `Prices.summary`, with its name in `model`. An instrument that
            a model cannot price has empty rows, flagged `not_applicable`.
        """
        tables = {
            name: prices.summary(level=level, interval=interval) for name, prices in self.items()
        }
        all_rows = pd.concat(tables.values())[_SHARED_COLUMNS].drop_duplicates()
        parts = []
        for name, table in tables.items():
            empty_rows = all_rows[all_rows["instrument"].isin(self._refusals[name])].assign(
                model=name,
                population=table["population"].iloc[0],
                draws_used=0,
                flag="not_applicable",
            )
            parts += [table, empty_rows]
        return pd.concat(parts, ignore_index=True)[PRICE_COLUMNS]

    def calibration(
        self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti"
    ) -> pd.DataFrame:
        """Tabulate the principles' parameters under every model.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            The rows of each model's `Prices.calibration`, with its name in `model`.
        """
        tables = [prices.calibration(level=level, interval=interval) for prices in self.values()]
        if any(len(table) for table in tables):  # An empty table would upset the columns' types.
            tables = [table for table in tables if len(table)]
        return pd.concat(tables, ignore_index=True)

    @property
    def terms(self) -> dict[str, dict[str, Any]]:
        """Each instrument's kind and terms, by its name."""
        return {name: instrument.to_table() for name, instrument in self._job.instruments.items()}

    @property
    def valuation_year(self) -> int:
        """The calendar year at whose end the prices stand.

        It is 0 for a model whose parameters were given, not fitted, without a year.
        """
        return max(prices.valuation_year for prices in self.values())

    @property
    def flags(self) -> dict[str, str]:
        """A sentence for each flag that occurs under any model, by code. Empty when all is well."""
        return flags.explain([*self.summary()["flag"], *self.calibration()["flag"]])

    @property
    def notes(self) -> tuple[str, ...]:
        """The models' assumptions, and the reasons why any of them cannot price an instrument.

        A note that applies to only some of the models names those models.
        """
        notes_by_model = {}
        for name, prices in self.items():
            refused = [f"There is no price for {why}." for why in self._refusals[name].values()]
            notes_by_model[name] = [*refused, *prices.notes]
        notes = merge_remarks(notes_by_model)
        if names := self._instruments_with_differing_strikes():
            notes.append(
                f"The strikes of {', '.join(names)} come from each model's own best estimate, as "
                "does any swap's fixed leg. To compare the very same contract, give its 'strike', "
                "or a guarantee's 'rate'."
            )
        return tuple(notes)

    def plot(
        self,
        *,
        instrument: str | None = None,
        maturity: int | Sequence[int] | None = None,
        figure: "AnyFigure | None" = None,
        ax: "AnyAxes | None" = None,
    ) -> Any:
        """Draw an instrument's prices by model and principle.

        Parameters
        ----------
        instrument
            An instrument's name. By default it is the one with the most maturities.
        maturity
            One or several of its maturities, each for a panel. By default a few, evenly spaced.
        figure, ax
            Where to draw: a matplotlib Figure or SubFigure, or else one Axes or one for each
            panel. By default pyplot makes a figure.

        Returns
        -------
        matplotlib.axes.Axes or several
            The axes of the chart's panels.
        """
        return plot_comparison(self.summary(), instrument, maturity, figure, ax)

    def to_latex(
        self,
        path: PathLike | None = None,
        *,
        instrument: str | Sequence[str] | None = None,
        quantity: str | Sequence[str] | None = None,
        interval: Spread = "eti",
        level: float = DEFAULT_LEVEL,
        decimals: int | None = None,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        r"""Return every model's predictive prices as a LaTeX table for a paper.

        The models are in rows or in columns, whichever gives fewer columns. A flagged price has a
        footnote.

        Parameters
        ----------
        path
            A file to write the table to, as well as returning it.
        instrument, quantity
            A name or a list of names. By default every instrument has its main quantities.
        interval
            What stands in brackets: the equal-tailed interval "eti", the highest-density interval
            "hdi", the posterior "sd", or None. A single draw has no brackets.
        level
            The probability of the interval, 0.95 by default.
        decimals
            The number of decimals. By default it suits each quantity's size.
        caption, label
            LaTeX for the table's caption, and its key for references. Neither is escaped.

        Returns
        -------
        str
            A `table` environment, which needs the package booktabs.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
        >>> fits = {kind.kind: kind(method="classical").fit(experience) for kind in (bl.CBD, bl.M7)}
        >>> forward = bl.SForward(age=65, maturity=10)
        >>> comparison = bl.compare(fits, forward, curve=bl.FlatCurve(0.03), paths=64)
        >>> print(comparison.to_latex(decimals=1).splitlines()[-4])
        M7 & 0.8 \\
        """
        return latex_table(
            self,
            path,
            instrument=instrument,
            quantity=quantity,
            interval=interval,
            level=level,
            decimals=decimals,
            caption=caption,
            label=label,
        )

    def _instruments_with_differing_strikes(self) -> list[str]:
        """Name the instruments whose strikes differ between the models.

        An instrument with a par rate is left out, since par rates can be compared whatever the
        strikes.
        """
        rows = self.summary()
        with_par_rate = rows.loc[rows["quantity"] == "par_rate", "instrument"]
        rows = rows[~rows["instrument"].isin(with_par_rate)]
        strikes = rows.groupby(["instrument", "maturity"], sort=False)["strike"]
        lowest = strikes.min()
        differs = ~np.isclose(lowest, strikes.max(), rtol=1e-9, atol=0, equal_nan=True)
        return list(lowest.index[differs].get_level_values("instrument").unique())


@checks_keywords
def compare(
    posteriors: Mapping[str, Posterior],
    instruments: OneOrMany[Instrument],
    principles: OneOrMany[Principle] = (),
    *,
    curve: Discounting,
    quotes: OneOrMany[Quote] = (),
    draws: int = 1000,
    paths: int = 1024,
    seed: int = 0,
    max_age: int = 120,
    valuation_year: int | None = None,
    engine: Literal["auto", "simulation"] = "auto",
    sensitivities: bool | str | Sequence[str] = False,
    prior_sensitivity: bool = False,
    progress: bool = True,
) -> Comparison:
    """Price the same instruments under the same principles with each of several models.

    Every principle is calibrated anew under each model, and a strike that is left out is each
    model's own best estimate. An instrument that only some of the models can price gets empty rows
    under the others, and a note that says why.

    Parameters
    ----------
    posteriors
        The fitted models of mortality, by name.
    instruments, principles
        One, a list, or a dictionary by name. The real-world value is always included.
    curve
        The discount curve, or the posterior of one, whose draws are paired with those of mortality.
    quotes
        The market prices to which principles are calibrated. Every model must be able to price
        them.
    draws
        The most draws to price of each posterior.
    paths
        The simulated futures in each draw. It is rounded up to a power of two, and to at least 64.
    seed
        The seed of the paths.
    max_age
        The age at which the life table ends.
    valuation_year
        The calendar year at whose end the prices stand. By default it is the last data year, which
        must then be the same for all the models.
    engine
        "auto" takes an exact formula wherever there is one, and "simulation" always takes paths.
    sensitivities
        True, or the names of some instruments, to add derivatives and fill `Prices.scenarios`.
    prior_sensitivity
        Whether to fill each model's `Prices.prior_sensitivity`.
    progress
        Whether to show a progress bar in a terminal or a notebook.

    Returns
    -------
    Comparison
        Each model's `Prices` by its name, and their joint tables.

    Warns
    -----
    BayeslongWarning
        For each of the result's notes and flags.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> fits = {model.kind: model(method="classical").fit(experience) for model in (bl.CBD, bl.APC)}
    >>> comparison = bl.compare(fits, bl.SForward(age=65, maturity=20), curve=bl.FlatCurve(0.03))
    >>> comparison.summary().query("quantity == 'par_rate'")["model"].tolist()
    ['cbd', 'apc']
    """
    if not is_dictionary_of(Posterior, posteriors):
        raise InputError("the first argument should be a dictionary of posteriors by name")
    options: dict[str, Any] = {
        "draws": draws,
        "paths": paths,
        "seed": seed,
        "max_age": max_age,
        "valuation_year": valuation_year,
        "engine": engine,
        "sensitivities": sensitivities,
        "prior_sensitivity": prior_sensitivity,
    }
    job = PricingJob.from_arguments(
        instruments, principles, curve, quotes, PricingSettings(**options)
    )
    comparison = run_comparison(posteriors, job, progress=progress)
    for note in comparison.notes:
        warn(note)
    flags.warn_about_flags(comparison.flags)
    return comparison


def run_comparison(
    posteriors: Mapping[str, Posterior],
    job: PricingJob,
    *,
    progress: bool,
    runner: Runner = IN_THIS_PROCESS,
) -> Comparison:
    """Price a job under each posterior, and issue no warnings for the notes and flags."""
    refusals = find_refusals(posteriors, job)
    prices = {}
    for name, posterior in posteriors.items():
        with error_context(name):
            prices[name] = run_job(
                posterior, job.without(refusals[name]), progress=progress, model=name, runner=runner
            )
    return Comparison(prices, refusals, job)


def find_refusals(posteriors: Mapping[str, Posterior], job: PricingJob) -> Refusals:
    """Return, by model and instrument, the reason why the model cannot price the instrument.

    Pairs that can be priced have no entry. It is an error if some instrument suits no model, if
    some model suits no instrument, or if the models would be valued in different years.
    """
    refusals: Refusals = {name: {} for name in posteriors}
    model_by_year = {}
    for model_name, posterior in posteriors.items():
        with error_context(model_name):
            dynamics, _ = posterior.dynamics(job.settings.replace(draws=1))
            if dynamics.year:  # Given parameters may name no year.
                model_by_year[dynamics.year] = model_name
            for name, instrument in job.instruments.items():
                try:
                    UnresolvedTrade.at_each_maturity(name, instrument, dynamics)
                except InputError as error:
                    refusals[model_name][name] = str(error)
    _check_something_is_priced(refusals, job)
    if len(model_by_year) > 1:
        ends = ", ".join(f"{name} in {year}" for year, name in model_by_year.items())
        raise InputError(f"the models end in different years ({ends}); give 'valuation_year'")
    return refusals


def _check_something_is_priced(refusals: Refusals, job: PricingJob) -> None:
    """Refuse an instrument that every model refuses, and a model that refuses every instrument."""
    for name in job.instruments:
        if all(name in reasons for reasons in refusals.values()):
            lines = merge_remarks({model: [reasons[name]] for model, reasons in refusals.items()})
            raise InputError("\n".join(lines))
    for model, reasons in refusals.items():
        if len(reasons) == len(job.instruments):
            raise InputError(f"{model} can price nothing: {next(iter(reasons.values()))}")


def is_dictionary_of(cls: type, values: object) -> bool:
    """Tell whether an argument maps one or more names to instances of a class."""
    if not isinstance(values, Mapping) or not values:
        return False
    return all(isinstance(name, str) and isinstance(value, cls) for name, value in values.items())
