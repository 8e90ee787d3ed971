"""A fitted model: its draws, its checks and its data."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, look_up, warn
from bayeslong.core.keywords import checks_keywords
from bayeslong.core.types import Floats, Ints, PathLike
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.inference import store
from bayeslong.inference.fitted import SAMPLE, Fitted
from bayeslong.inference.summary import scalars
from bayeslong.mortality import centring
from bayeslong.mortality import discrepancies as checks
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.projection import PathSettings, Projection
from bayeslong.mortality.projection_summary import data_by_population, summarise_projection
from bayeslong.mortality.residual_charts import RESIDUAL_AXES, residual_charts
from bayeslong.mortality.settings import ProjectionSettings

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure
    from bayeslong.mortality.base import Charts, MortalityModel

# A summary lists each entry of a dimension of up to this size.
_LONGEST_SHORT_DIM = 9
# Enough draws for the rough level of the rates.
_FEW_DRAWS = 40


@runtime_checkable
class HasConstraints(Protocol):
    """A model whose parameters are identified by constraints that can be changed after a fit."""

    def reexpressed(self, posterior: "Posterior", **constraints: Any) -> xr.Dataset:
        """Return a fit's draws under other constraints."""


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fitted):
    """Draws of a model's parameters, from a fit, from known values or from your own sampler.

    A posterior is made by a model's `fit`, `from_parameters` or `from_draws`, or by
    `load_posterior`. It is what `price` and `hedge` take. A classical fit, like known parameters,
    is a posterior of one draw.

    Attributes
    ----------
    model : a model
        The model, with its data-dependent defaults, such as the likelihood, filled in.
    draws : xarray.Dataset
        The parameters by `chain` and `draw`. `kappa`, `mu0` or `state` is the state at the end of
        the last data year.
    grid : AgeYearGrid
        The ages that the parameters cover, and the year of their state.
    diagnostics : Diagnostics
        R-hat, effective sample sizes and divergences, and whether they pass.
    experience : Experience or None
        The data, if the posterior is a fit.
    residuals : xarray.DataArray or None
        A fit's Pearson residuals, or its family's own standardised errors, by `age` and `year`.
        They are NaN in the cells that were left out.
    sample_stats : xarray.Dataset or None
        The sampler's statistics by `chain` and `draw`.
    prior : xarray.Dataset or None
        Draws from the prior, for a Bayesian affine fit.
    best_estimate_table : Experience or None
        The future death rates that one population's posterior has been `centred_on`, if any.
    criteria : dict
        The log-likelihood and the information criteria.
    notes : tuple of str
        What was left out of the fit, and where the model describes the data badly.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89), years=(1990, 2010))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> posterior.year
    2010
    >>> posterior.fitted_rates().dims
    ('chain', 'draw', 'age', 'year')
    """

    model: "MortalityModel"
    draws: xr.Dataset
    grid: AgeYearGrid
    experience: Experience | None = None
    residuals: xr.DataArray | None = None
    prior: xr.Dataset | None = None
    best_estimate_table: Experience | None = None

    @property
    def year(self) -> int:
        """The last data year, or 0 if given parameters name none."""
        return self.grid.year

    @property
    def populations(self) -> Mapping[str, "Posterior"]:
        """The posterior of each population of a joint fit, by name. Empty for one population."""
        return {}

    @property
    def by_population(self) -> Mapping[str, "Posterior"]:
        """The posterior of each population by name. A single population has the name ""."""
        return self.populations or {"": self}

    @property
    def experiences(self) -> dict[str, Experience]:
        """The data of each population that has any, by name. A single one has the name ""."""
        return {name: fit.experience for name, fit in self.by_population.items() if fit.experience}

    @property
    def is_bayesian_fit(self) -> bool:
        has_data = all(fit.residuals is not None for fit in self.by_population.values())
        return has_data and self.model.is_sampled

    def __repr__(self) -> str:
        if self.experience:
            return self._describe(self.experience, *self.centring_phrases)
        if self.year:
            return self._describe(f"given parameters for {self.year}", *self.centring_phrases)
        return self._describe("given parameters")

    @property
    def centring_phrases(self) -> list[str]:
        """A phrase that names the tables on which the populations are centred, or else nothing."""
        tables = [part.best_estimate_table for part in self.by_population.values()]
        labels = dict.fromkeys(table.label for table in tables if table is not None)
        return [f"centred on {'; '.join(labels)}"] if labels else []

    def digest(self) -> str:
        """Return a SHA-256 hash of the draws, and of any tables on which they are centred."""
        tables = [part.best_estimate_table for part in self.by_population.values()]
        digests = [super().digest(), *(table.digest() for table in tables if table is not None)]
        if len(digests) == 1:
            return digests[0]
        return hashlib.sha256("".join(digests).encode()).hexdigest()

    def fitted_rates(self) -> xr.DataArray:
        """Return the model's central death rates in the cells of the data.

        Returns
        -------
        xarray.DataArray
            The rate m, in deaths per person-year, by `chain`, `draw`, `age` and `year`. An affine
            model has rates only along its fitted cohorts, and NaN elsewhere.

        Raises
        ------
        InputError
            If the posterior is not a fit to data.
        """
        if self.residuals is None:
            raise InputError("only a fit to data has fitted rates")
        return self.model.fitted_rates(self)

    @property
    def deviance_residuals(self) -> xr.DataArray:
        """The signed square root of each cell's deviance, by `age` and `year`.

        They are at the posterior mean predictor and dispersion, and are not rescaled. With normal
        errors they equal `residuals`. They are NaN in the cells that were left out.
        """
        if self.residuals is None:
            raise InputError("only a fit to data has residuals")
        return self.model.deviance_residuals(self)

    def predictive_check(self) -> pd.DataFrame:
        """Compare the data with replicates from the posterior, by statistics of their residuals.

        In each of 500 draws, the data and one replicate are standardised about that draw's mean.

        Returns
        -------
        pandas.DataFrame
            A row for each `statistic`: the "residual_variance", the "largest_residual", and their
            correlation with the next age's, the next year's, and the same cohort's a year later.
            `observed` and `replicated` are means over the draws, and `lower` and `upper` bound 95%
            of the replicates. `p_value` is the share of draws in which the replicate's statistic is
            at least the data's. Near 0 or 1, it shows a feature that the model does not reproduce.

        References
        ----------
        Gelman, A., Meng, X.-L. and Stern, H. (1996). Posterior predictive assessment of model
        fitness via realized discrepancies. Statistica Sinica 6, 733-807.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(70, 79))
        >>> bl.CBD().fit(data).predictive_check()["statistic"].tolist()[:3]
        ['residual_variance', 'largest_residual', 'age_correlation']
        """
        if not self.discrepancies:
            raise InputError(
                f"a predictive check needs at least {checks.FEWEST_DRAWS} draws of a Bayesian fit, "
                "with one observed variable that holds the deaths, m, log m or logit q of each cell"
            )
        return checks.tabulate(self.discrepancies)

    @cached_property
    def discrepancies(self) -> dict[str, checks.Discrepancy]:
        """The statistics of `predictive_check` in each draw. Empty if there can be no check."""
        if not self.has_predictive_check:
            return {}
        (observations,) = self.thinned(checks.CHECK_DRAWS).observations(seed=0)
        return checks.compute_discrepancies(observations, self.grid.band)

    @cached_property
    def has_predictive_check(self) -> bool:
        """Whether there are enough draws, and one observed variable whose mean is known."""
        if self.size < checks.FEWEST_DRAWS:
            return False
        variables = self.thinned(2).observations(seed=0)
        return len(variables) == 1 and variables[0].expected is not None

    @checks_keywords
    def reexpressed(
        self,
        *,
        kappa_zero_in: int | None = None,
        unit_beta: bool = False,
        gamma_zero_at: int | Sequence[int] = (),
    ) -> "Posterior":
        """Return an age-period-cohort fit under other identifiability constraints.

        Rates and prices do not change. A constraint that is not given is the model's own.

        Parameters
        ----------
        kappa_zero_in : int, optional
            The calendar year in which each period factor is 0. By default each has the mean 0.
        unit_beta : bool, default False
            Whether to scale `beta` so that its squares sum to 1.
        gamma_zero_at : int or sequence of int, optional
            The years of birth at which the cohort effect `gamma` is 0, one for each of the
            model's constraints on it.

        Returns
        -------
        Posterior
            The same fit, with its `draws` transformed.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(60, 89), years=(1990, 2010))
        >>> fit = bl.LeeCarter(method="classical").fit(data).reexpressed(unit_beta=True)
        >>> (fit.draws["beta"] ** 2).sum().round(6).item()
        1.0
        """
        if self.residuals is None:
            raise InputError("only a fit to data can be re-expressed")
        if not isinstance(self.model, HasConstraints):
            raise InputError(f"the model {self.model.kind!r} has no constraints to change")
        draws = self.model.reexpressed(
            self, kappa_zero_in=kappa_zero_in, unit_beta=unit_beta, gamma_zero_at=gamma_zero_at
        )
        return replace(self, draws=draws)

    @property
    def fitted_coords(self) -> dict[str, Ints]:
        """The ages and the years of a fit's cells, under the keys "age" and "year"."""
        assert self.residuals is not None
        return {dim: self.residuals[dim].to_numpy() for dim in ("age", "year")}

    def label_rates(self, rates: Floats) -> xr.DataArray:
        """Label an array of fitted death rates by `chain`, `draw`, `age` and `year`.

        In `rates`, the chains and the draws may be merged into one axis.
        """
        coords = self.sample | self.fitted_coords
        values = rates.reshape([len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, dims=list(coords), name="m")

    @property
    def headline(self) -> list[str]:
        """The names of the scalars that a short summary shows.

        They leave out all that varies by age, year or cohort, and a covariance's lower triangle.
        """
        long_dims = [dim for dim, size in self.draws.sizes.items() if _is_long(str(dim), size)]
        short = self.draws.drop_dims(long_dims)
        if (chosen := self.model.headline_variables) is not None:
            short = short[[name for name in short if str(name).rpartition(".")[2] in chosen]]
        names = scalars(short)[0] if len(short) else []
        return [name for name in names if not _is_below_diagonal(name)]

    def project(
        self,
        *,
        paths: int = 1,
        draws: int = 1000,
        valuation_year: int | None = None,
        max_age: int = 120,
        seed: int = 0,
        population: str | None = None,
    ) -> Projection:
        """Simulate future mortality under the real-world measure.

        Parameters
        ----------
        paths : int, default 1
            The number of independent futures for each posterior draw.
        draws : int, default 1000
            The most posterior draws to use. A larger posterior is thinned.
        valuation_year : int, optional
            The year at whose end time starts. By default it is the last data year.
        max_age : int, default 120
            The age at which life tables end.
        seed : int, default 0
            Fixes the futures. With the same seed, the populations of a joint fit share them.
        population : str, optional
            The population to project, for a joint fit.

        Returns
        -------
        Projection
            Gives rates, survival curves and life tables by `chain`, `draw` and `path`.

        Examples
        --------
        >>> import bayeslong as bl
        >>> posterior = bl.Affine().from_parameters(age=65, year=2020, mu0=0.02, a=0.09, c=1e-5)
        >>> posterior.project(paths=100)
        <Projection from 2020: 1 draws x 100 paths>
        """
        settings = ProjectionSettings(draws=draws, valuation_year=valuation_year, max_age=max_age)
        dynamics, sample = self.dynamics(settings)
        return Projection(dynamics.of(population), sample, PathSettings(paths=paths, seed=seed))

    def dynamics(self, settings: ProjectionSettings) -> tuple[Dynamics, dict[str, Any]]:
        """Return the dynamics of the thinned draws, and their `chain` and `draw` labels."""
        thinned = self.thinned(settings.draws)
        dynamics = self.model.dynamics(thinned, settings)
        if self.best_estimate_table is not None:
            assert isinstance(dynamics, FactorWalk)
            dynamics = replace(
                dynamics, offset=self._table_offsets(self.best_estimate_table, settings)
            )
        return dynamics, thinned.sample

    def _table_offsets(self, table: Experience, settings: ProjectionSettings) -> Floats:
        """Return the offsets of the predictor that centre the dynamics on a table, from a cache."""
        draws = max(settings.draws, centring.FEWEST_DRAWS)
        year = settings.timing(self.year)["year"]
        settings = ProjectionSettings(draws=draws, max_age=settings.max_age, valuation_year=year)
        if settings not in self._kept_offsets:
            dynamics, _ = self.uncentred().dynamics(settings)
            walk = centring.checked_walk(dynamics, self.model.kind, table)
            self._kept_offsets[settings] = centring.offsets(walk, table)
        return self._kept_offsets[settings]

    @cached_property
    def _kept_offsets(self) -> dict[ProjectionSettings, Floats]:
        """The cache of `_table_offsets`."""
        return {}

    @checks_keywords
    def centred_on(
        self,
        table: Any,
        *,
        scale: Any = None,
        base_year: int | None = None,
        sex: str | None = None,
    ) -> "Posterior":
        """Return the posterior with a table as its best estimate, and its own risk around that.

        Each future rate is multiplied by a factor that is the same in every draw and on every path.
        The factors make each cohort's expected survival from the valuation date that of the table.
        Under the logit link they multiply the odds of death. It works for every age-period-cohort
        model, and for stacks of them.

        Parameters
        ----------
        table : Experience, path or pandas.DataFrame, or a dict of them
            A whole projection, as `read_experience` returns it. Or, with `scale`, a base table: an
            `Experience`, or a file or a DataFrame with `age`, `q` or `m`, and perhaps `sex`. For
            several populations give one for each by name, or one base table with both sexes.
        scale : float, str, path or pandas.DataFrame, or a dict of them, optional
            The improvements i, with which q(x, t) is q(x, `base_year`) times the product of
            1 - i(x, s) over the later years s up to t. It is one rate, as 0.015 or "1.5%", or a
            table with `age`, `improvement`, and perhaps `year` and `sex`. A column for each year or
            sex will do too. The last year holds for ever, and the nearest age for any other.
        base_year : int, optional
            The year of the base table's rates. An `Experience` of one year need not be given it.
        sex : {"female", "male"}, optional
            The sex to read from a base table or a scale. By default it is that of the data.

        Returns
        -------
        Posterior
            It has the same draws. It prices, projects and saves like any other.

        Warns
        -----
        BayeslongWarning
            If the table seems to be for the other sex, or its rates are far from the model's own.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(80, 94))
        >>> base = bl.load_dataset("usa_nchs", sex="male", years=(2012, 2012))
        >>> centred = bl.LeeCarter(method="classical").fit(data).centred_on(base, scale="1%")
        >>> centred.best_estimate_table.label
        'United States (NCHS), male in 2012, improved by 1% a year'
        """
        tables = centring.tables_by_population(self, table, scale, base_year, sex)
        for name, part in self.by_population.items():
            dynamics, _ = part.uncentred().dynamics(ProjectionSettings(draws=_FEW_DRAWS))
            walk = centring.checked_walk(dynamics, self.model.kind, tables[name])
            centring.warn_of_distant_level(walk, tables[name])
        return self._with_tables(tables)

    def uncentred(self) -> "Posterior":
        """Return the posterior with the model's own best estimate, and no table's."""
        return self._with_tables({}) if self.centring_phrases else self

    def _with_tables(self, tables: Mapping[str, Experience]) -> "Posterior":
        """Return the posterior with each population centred on its table by name, or on none."""
        return replace(self, best_estimate_table=tables.get(""))

    @checks_keywords
    def projection_summary(
        self,
        *,
        valuation_year: int | None = None,
        max_age: int = 120,
        tables: Mapping[str, Any] | None = None,
        experience: Experience | Mapping[str, Experience] | None = None,
    ) -> pd.DataFrame:
        """Tabulate life expectancies, and past and projected improvements, as a report shows them.

        Parameters
        ----------
        valuation_year : int, optional
            The year at whose end time starts. By default it is the last data year.
        max_age : int, default 120
            The age at which life tables end.
        tables : dict, optional
            Projections to show beside the model's, by name. Each is an `Experience`, or for several
            populations a dict of them. A table that the posterior is centred on is always shown.
        experience : Experience, or dict of str to Experience, optional
            Data to compare with in place of those that were fitted, such as data of higher ages.

        Returns
        -------
        pandas.DataFrame
            A row for each `population`, `quantity`, `source`, and range from `first_age` to
            `last_age` and from `first_year` to `last_year`. It has the mean `value`, and for a
            projection the `lower` and `upper` ends of the central share `level` of the futures.

            - "period_life_expectancy" and "cohort_life_expectancy" are in years.
            - "improvement" is the fall in death rates, in percent a year. Its source is "data",
              "projection", "model alone" for a centred model before centring, or a table's name.
            - "drift" states a drift, or the centre of your prior of one, in percent a year.

        Warns
        -----
        BayeslongWarning
            If the projected improvements, or the first projected rates, are far from the data's.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(60, 89), years=(1990, 2012))
        >>> summary = bl.LeeCarter(method="classical").fit(data).projection_summary()
        >>> summary.query("quantity == 'drift'")["value"].round(1).tolist()
        [2.1]
        """
        settings = ProjectionSettings(valuation_year=valuation_year, max_age=max_age)
        projections = {
            name: centring.tables_by_population(self, table, None, None, None)
            for name, table in (tables or {}).items()
        }
        summary = summarise_projection(
            self, settings, projections, data_by_population(self, experience)
        )
        for text in summary.warnings:
            warn(text)
        return summary.table

    def plot(
        self,
        kind: str | None = None,
        *,
        figure: "AnyFigure | None" = None,
        ax: "AnyAxes | None" = None,
    ) -> Any:
        """Draw a chart of the fit.

        Parameters
        ----------
        kind : str, optional
            The chart. By default it is the first of these that applies to the model.

            - "factors": the age effects and the period factors.
            - "cohort_effects": the fitted and the projected cohort effects.
            - "cohorts": an affine model's fitted cohorts.
            - "members": the factors of a stack's models.
            - "residuals": a heat map by age and year.
            - "residual_patterns": the deviance residuals by age, by year and by cohort. Each panel
              alone is "residuals_by_age", "residuals_by_year" or "residuals_by_cohort".
            - "predictive_check": the statistics of `predictive_check` in each draw.
            - "priors": an affine model's priors beside its posterior.
            - "traces": the chains.
        figure : matplotlib.figure.Figure or SubFigure, optional
            The figure to draw on. By default pyplot makes one.
        ax : matplotlib.axes.Axes or several, optional
            Axes to draw in instead: one for each panel, or one whose place they all take.

        Returns
        -------
        matplotlib.axes.Axes or array of them
        """
        from bayeslong.charts.placement import choose_target

        charts = self.charts
        if not charts:
            raise InputError("only a fit to data, or several draws, have something to plot")
        if kind is None:
            kind = next(iter(charts))
        if patterns := charts.get("residual_patterns"):
            charts |= {f"residuals_by_{x}": partial(patterns, along=[x]) for x in RESIDUAL_AXES}
        return look_up("plot", kind, charts)(choose_target(figure, ax))

    @property
    def charts(self) -> "Charts":
        """The charts that apply, by kind."""
        from bayeslong.charts import fit

        charts = {}
        if self.residuals is not None:
            charts = self.model.charts(self) | residual_charts(self)
        if self.prior is not None:
            charts["priors"] = partial(fit.priors, self.prior, self.draws)
        return charts | self._traces()

    def save(self, path: PathLike) -> None:
        """Write the posterior, with its model and data, to a netCDF file.

        Parameters
        ----------
        path
            The file to write. `load_posterior`, xarray and ArviZ can open it. For LOO and PyMC's
            predictive functions, load it and call `to_arviz`.
        """
        groups, metadata = self._stored()
        extra_groups, extra_metadata = self.extra_file_contents()
        store.write(path, "posterior", groups | extra_groups, metadata | extra_metadata)

    def extra_file_contents(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Return the netCDF groups and the metadata of the grid, the data and the like.

        A file holds these in addition to the draws and diagnostics that every fit has.
        """
        groups = {}
        metadata = {"anchors": self.grid.model_dump()}
        if self.prior is not None:
            groups["prior"] = self.prior
        if self.residuals is not None:
            groups["residuals"] = self.residuals.to_dataset()
        if self.experience is not None:
            groups["observed_data"] = self.experience.table
            metadata["experience"] = self.experience.labels
        if self.best_estimate_table is not None:
            groups["best_estimate"] = self.best_estimate_table.table
            metadata["best_estimate"] = self.best_estimate_table.labels
        return groups, metadata


def _is_long(dim: str, size: int) -> bool:
    """Tell whether a dimension runs over ages, years or cohorts, or over as many of anything."""
    if dim in SAMPLE or dim == "pair":
        return False
    last_word = re.split("[._]", dim)[-1]
    return last_word in ("age", "year", "cohort") or size > _LONGEST_SHORT_DIM


def _is_below_diagonal(name: str) -> bool:
    """Tell whether a scalar's name is that of a covariance below the diagonal, as "cov[1,0]" is."""
    match = re.search(r"cov\[(\d+),(\d+)\]", name)
    return match is not None and int(match[1]) > int(match[2])
