"""`Affine`, the model of a cohort's force of mortality as an affine jump-diffusion."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.core.errors import InputError, check_names, format_ranges
from bayeslong.core.spec import Whole, as_list
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.affine.intensity import AffineIntensity
from bayeslong.dynamics.affine.process import AffineProcess, yearly_moments
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.observations import Observations
from bayeslong.inference.priors import Prior, PriorInUse, pair_priors_with_draws
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import thin
from bayeslong.mortality.affine import fitting, least_squares, parameters
from bayeslong.mortality.affine.cohorts import CohortSeries, CohortTable
from bayeslong.mortality.affine.presets import (
    NOISE_NAMES,
    PRESETS,
    VOLATILITY_NAMES,
    default_priors,
)
from bayeslong.mortality.base import Charts, MortalityModel, check_experience
from bayeslong.mortality.closure import closure_notes
from bayeslong.mortality.grid import AgeYearGrid, StateOrigin, without_none
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings
from bayeslong.mortality.user_draws import check_unused_beside_experience, labelled_by_sample

# Below about this age mortality does not grow exponentially, and a fit earns a note.
_YOUNGEST_ADULT = 30
_CHARTED_DRAWS = 200
# The variables that a user may supply as known parameters or as draws.
_GIVEN_NAMES = "mu0", *AffineProcess._fields, *VOLATILITY_NAMES.values()
_Cohorts = Annotated[
    tuple[Whole, ...],
    BeforeValidator(as_list),
    Field(min_length=1),
    AfterValidator(lambda born: tuple(sorted(set(born)))),
]


class Affine(MortalityModel):
    """A cohort's force of mortality as an affine jump-diffusion.

    As a cohort ages, its force of mortality mu follows (Bravo and Nunes, 2021, eq. 49)

        d mu = (b + a mu) dt + sqrt(d + c mu) dW + jumps

    with time in years. Jumps come at `jump_rate` a year. One is upwards with probability `p_up`,
    and its size is exponential with the mean `mean_up` or `mean_down`. The fitted cohorts share
    these parameters, and each living cohort starts from its own state, `mu0`.

    Parameters
    ----------
    preset : str, default "feller_jumps"
        Which parameters are not 0: "feller" (a and c), "ou" (a and d), "feller_jumps" and
        "ou_jumps" (the same with jumps), the mean-reverting "vasicek" (a, b and d) and "cir" (a, b
        and c), or "general" (all of them).
    cohorts : int or sequence of int, optional
        The years of birth of the cohorts to fit. By default they are the latest ten, five years
        apart, that are seen for 15 years or more (or for the longest time, if no cohort has 15).
    method : {"bayesian", "classical"}, default "bayesian"
        "bayesian" treats the intensity as latent, and observes each year's death rate with noise.
        "classical" is the paper's least squares on survival curves, as a posterior of one draw.
    priors : dict of Prior, optional
        Replaces the default prior of any parameter of the preset, with `sqrt_c` and `sqrt_d` for c
        and d; of `noise_sd`, the relative sd of an observed rate; or of `epidemic_chance`, the
        probability of a year in which that sd is five times larger.
    exclude_years, exclude_cohorts : int or sequence of int, optional
        Calendar years, and years of birth, to leave out of the fit.
    exclude_cells : sequence of (age, year), optional
        Single cells to leave out.
    clip_cohorts : int, default 0
        How many of the earliest cohorts, and as many of the latest, to leave out.

    References
    ----------
    Bravo, J. M. and Nunes, J. P. V. (2021).

    Examples
    --------
    >>> print(Affine().formula)
    d mu = a mu dt + sqrt(c mu) dW + jumps
    >>> Affine(preset="ou").from_parameters(age=65, mu0=0.02, a=0.09, d=1e-6)
    <Posterior of affine on given parameters; 1 draw>
    """

    starts_from_data: ClassVar[bool] = True

    preset: Literal["feller_jumps", "feller", "ou", "ou_jumps", "vasicek", "cir", "general"] = (
        "feller_jumps"
    )
    cohorts: _Cohorts | None = None

    @property
    def formula(self) -> str:
        return PRESETS[self.preset].formula

    @property
    def closure(self) -> str:
        return "the intensity goes on under the same dynamics"

    @property
    def required_names(self) -> list[str]:
        return ["mu0", "a"]

    def describe(self, *, fitted: bool) -> str:
        dynamics = f"A cohort's force of mortality follows {self.formula} (preset {self.preset})."
        if not fitted:
            return dynamics
        born = "" if self.cohorts is None else ", ".join(map(str, self.cohorts))
        if self.method == "bayesian":
            method = "as a Bayesian state space"
        else:
            method = "by least squares on their survival curves"
        return (
            f"{dynamics} The dynamics are fitted to those born in {born}, {method}. Each living "
            "cohort starts from its own latest state, mu0, which parameters.csv gives by age."
        )

    def compare_presets(self, experience: Experience) -> pd.DataFrame:
        """Fit every preset to the model's cohorts by least squares, as in the paper's Table 1.

        Parameters
        ----------
        experience : Experience
            Death rates by single ages and years.

        Returns
        -------
        pandas.DataFrame
            A row for each `preset`, with its number of `parameters`, the `mse` of its survival
            curves, `aic`, `bic`, whether it `converged`, and its estimates. Those of parameters
            that it lacks are NaN.
        """
        _, series = self._table_and_series(experience)
        rows = []
        for name, preset in PRESETS.items():
            fit = least_squares.fit_survival_curves(preset, series)
            rows.append({"preset": name, **fit.criteria, "converged": fit.converged, **fit.values})
        columns = ["preset", "parameters", "mse", "aic", "bic", "converged"]
        return pd.DataFrame(rows)[[*columns, *PRESETS["general"].estimated_names]]

    def preset_comparison(self, posterior: Posterior) -> pd.DataFrame | None:
        if self.method == "classical" and posterior.experience:
            return self.compare_presets(posterior.experience)
        return None

    def build(self, experience: Experience) -> Any:
        """Return the PyMC model of the Bayesian fit, to inspect, extend or sample in your own way.

        Parameters
        ----------
        experience : Experience
            Death rates by single ages and years.

        Returns
        -------
        pymc.Model
            Its variables are the parameters. A filter integrates the intensities and jumps out.
        """
        from bayeslong.mortality.affine import pymc_model

        _, series = self._table_and_series(experience)
        return pymc_model.build(series, self._priors(series))

    def from_parameters(
        self,
        *,
        age: int | None = None,
        year: int = 0,
        mu0: float | Sequence[float] | None = None,
        a: float | None = None,
        b: float | None = None,
        c: float | None = None,
        d: float | None = None,
        sqrt_c: float | None = None,
        sqrt_d: float | None = None,
        jump_rate: float | None = None,
        p_up: float | None = None,
        mean_up: float | None = None,
        mean_down: float | None = None,
        **unrecognised: Any,
    ) -> Posterior:
        """Make a posterior of one draw from known parameters.

        `age`, `mu0` and `a` are required, and any other parameter that is left out is 0. Unless
        the model names a `preset`, it takes the simplest that has the given parameters.

        Parameters
        ----------
        age : int
            The age of the cohort that `mu0` belongs to, or of the youngest one.
        year : int, optional
            The calendar year at whose end `mu0` stands.
        mu0 : float or sequence of float
            The force of mortality, such as 0.02 a year. A sequence is for consecutive ages.
        a, b : float
            The drift is b + a mu a year.
        c, d : float, optional
            The diffusion's variance is d + c mu a year.
        sqrt_c, sqrt_d : float, optional
            The square roots of c and d, in their place.
        jump_rate, p_up : float, optional
            The mean number of jumps a year, and the probability that one is upwards.
        mean_up, mean_down : float, optional
            The mean sizes of upward and downward jumps, both positive, in the units of `mu0`.
        **unrecognised
            Any other name is refused, with the nearest known one.

        Returns
        -------
        Posterior

        Examples
        --------
        >>> Affine().from_parameters(age=65, mu0=0.02, a=0.09, sqrt_c=0.003).model.preset
        'feller'
        """
        check_names(unrecognised, [*StateOrigin.model_fields, *_GIVEN_NAMES])
        origin = StateOrigin(**without_none(age=age), year=year)
        given = without_none(mu0=mu0, a=a, b=b, c=c, d=d, sqrt_c=sqrt_c, sqrt_d=sqrt_d)
        given |= without_none(jump_rate=jump_rate, p_up=p_up, mean_up=mean_up, mean_down=mean_down)
        one_draw = {name: [[value]] for name, value in given.items()}
        return Posterior(*self._model_draws_and_grid(one_draw, origin))

    def from_draws(
        self,
        draws: Any,
        *,
        experience: Experience | None = None,
        seed: int = 0,
        age: int | None = None,
        year: int = 0,
    ) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        Parameters
        ----------
        draws : arviz.InferenceData, xarray.DataTree or xarray.Dataset
            Without `experience`, the variables that `from_parameters` names, each with a `draw`
            dimension and optionally a `chain` one. Any that the intensity has no use for is named
            in a warning, and in `notes`.
        experience : Experience, optional
            The data that `build` was given. With it, `draws` is any sampler's result on that PyMC
            model, altered or not, and the posterior is as whole as one from `fit`.
        seed : int, default 0
            With `experience`, the seed of the latent states that the sampler did not draw.
        age : int, optional
            The age of the first cohort in `mu0`. By default it is the first of an `age` coordinate.
        year : int, optional
            The year at whose end `mu0` stands. By default it is the last of a `year` coordinate.

        Returns
        -------
        Posterior
        """
        if experience is not None:
            check_unused_beside_experience(age=age, year=year or None)
            return self._from_outside_sampler(draws, experience, seed)
        draws = labelled_by_sample(draws)
        values = {name: draws[name].to_numpy() for name in _GIVEN_NAMES if name in draws}
        origin = StateOrigin.from_draws(draws, age, year, "mu0")
        model, checked, grid = self._model_draws_and_grid(values, origin)
        return model._posterior_from_draws(checked, grid, draws, [*_GIVEN_NAMES, *NOISE_NAMES])

    def preview(self, experience: Experience) -> Posterior:
        table, series = self._table_and_series(experience)
        draws = fitting.preview_draws(table, series, PRESETS[self.preset])
        return Posterior(self, draws, table.grid)

    def with_defaults_for(self, experience: Experience) -> Self:
        _, series = self._table_and_series(experience)
        return self.replace(cohorts=series.born.tolist())

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> Dynamics:
        draws, grid = posterior.draws, posterior.grid
        values = parameters.flatten_draws(draws)
        zero = np.zeros(len(values["a"]))
        return AffineIntensity(
            mu0=values["mu0"].reshape(len(zero), -1),
            real=parameters.make_process(values, zero),
            price_of_risk=zero,
            first_age=grid.age_range[0],
            **settings.timing(grid.year),
        )

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        assert posterior.experience is not None
        _, series = self._table_and_series(posterior.experience)
        return pair_priors_with_draws(self._priors(series), posterior.draws)

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        if posterior.experience is None:
            return
        yield from closure_notes(posterior.grid.ages, dynamics, indices, self.closure)
        seen = CohortTable.from_experience(posterior.experience, self).usable_years()
        ages = {index.cohort for index in indices if dynamics.year + 1 - index.cohort not in seen}
        if ages:
            yield (
                f"Those aged {format_ranges(ages)} at valuation are in none of the cells used, "
                "so their intensity is forecast from the cohort before them. To start from their "
                "own rates, "
                "let the data begin at a lower age."
            )

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        table, series = self._table_and_series(posterior.experience)
        values = parameters.flatten_draws(posterior.draws)
        if self.method == "classical":
            rates = -np.diff(np.log(self._expected_survival(values, series)), axis=0, prepend=0)
        else:
            from bayeslong.mortality.affine import filtering

            rates = filtering.filter_cohorts(values, series).fitted.swapaxes(0, 1)
        return posterior.label_rates(table.to_age_year(series, rates))

    def observations(self, fit: Posterior, rng: np.random.Generator) -> list[Observations]:
        """Describe each rate given its cohort's earlier ones, which does not suit leave-one-out."""
        from bayeslong.mortality.affine import filtering

        table, series = self._table_and_series(fit.experience)
        values = parameters.flatten_draws(fit.draws)
        expected, replicated = filtering.replicate_rates(values, series, rng, is_prior=False)
        log_density = filtering.filter_cohorts(values, series).log_density
        by_cell = (array[:, series.usable] for array in (replicated, expected, log_density))
        cells = Observations(table.labelled_rates(series), *by_cell)  # type: ignore[arg-type]
        return [cells.sorted_by(["age", "year"])]

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        table, series = self._table_and_series(posterior.experience)
        values = parameters.flatten_draws(thin(posterior.draws, _CHARTED_DRAWS))
        curves = self._expected_survival(values, series)
        rates = np.where(series.usable, series.rate, np.nan)
        ages = table.ages[0] + series.age_index
        return {"cohorts": partial(fit.cohorts, series.born, ages, rates, curves.mean(axis=1))}

    def _expected_survival(self, values: Mapping[str, Floats], series: CohortSeries) -> Floats:
        """Return (step, draw, cohort) survival curves that start from each cohort's first rate."""
        values = {name: column[:, None] for name, column in values.items() if name != "mu0"}
        mu0 = least_squares.starting_intensity(series)[None]
        if self.method == "bayesian":  # Its rates are yearly means, not starting intensities.
            process = parameters.make_process(values)
            constant, multiple = yearly_moments(*process[:4], process.jump_mean)[1]
            mu0 = (mu0 - constant - process.jump_mean / 2) / multiple
        return least_squares.survival_curves(values, mu0, len(series.rate))

    def _table_and_series(self, experience: Any) -> tuple[CohortTable, CohortSeries]:
        """Return an experience's table of rates, and the series of the cohorts to be fitted."""
        check_experience(experience)
        table = CohortTable.from_experience(experience, self)
        return table, table.cohort_series(table.select_cohorts(self.cohorts))

    @property
    def _prior_names(self) -> list[str]:
        return [*PRESETS[self.preset].estimated_names, *NOISE_NAMES]

    def _priors(self, series: CohortSeries) -> dict[str, Prior]:
        """Return each parameter's prior: the user's, or else a default scaled to the data."""
        first_rate = np.median(series.initial_rate)
        typical_rate = np.median(series.rate[series.rate > 0])
        return default_priors(PRESETS[self.preset], first_rate, typical_rate) | self.priors

    def _model_draws_and_grid(
        self, values: Mapping[str, Any], origin: StateOrigin
    ) -> tuple[Self, xr.Dataset, AgeYearGrid]:
        """Check a user's (chain, draw) parameters, and return their model, draws and grid."""
        arrays = parameters.check_given(values, origin.age)
        last_age = origin.age + np.size(arrays["mu0"][0, 0]) - 1
        return (
            self._with_preset_for(arrays),
            parameters.label_draws(arrays, origin.age),
            AgeYearGrid(year=origin.year, ages=(origin.age, last_age)),
        )

    def _with_preset_for(self, arrays: Mapping[str, Floats]) -> Self:
        """Return the model with the simplest preset that has the given parameters.

        If the user named a preset, it is kept, and a parameter that it lacks is an error.
        """
        nonzero = {name for name in AffineProcess._fields if np.any(arrays.get(name, 0))}
        if "preset" in self.model_fields_set:
            extra = nonzero - set(PRESETS[self.preset].parameters)
            if extra:
                raise InputError(
                    f"the preset {self.preset!r} has no {min(extra)!r}; leave 'preset' out"
                )
            return self
        can_revert = arrays["a"].max() <= 0
        candidates = [
            name
            for name, preset in PRESETS.items()
            if nonzero <= set(preset.parameters) and (can_revert or not preset.is_mean_reverting)
        ]
        return self.replace(preset=min(candidates, key=lambda name: len(PRESETS[name].parameters)))

    def _classical_fit(self, experience: Experience) -> Posterior:
        table, series = self._table_and_series(experience)
        fit = fitting.fit_classical(table, series, PRESETS[self.preset])
        return self._make_posterior(experience, table, series, fit)

    def _bayesian_fit(self, experience: Experience, run: Sampling, progress: bool) -> Posterior:
        _, series = self._table_and_series(experience)
        trace, statistics = fitting.sample_parameters(
            series, PRESETS[self.preset], self._priors(series), run, progress
        )
        return self._fit_from_trace(experience, trace, run.seed).with_diagnostics(statistics)

    def _fit_from_trace(self, experience: Experience, trace: xr.Dataset, seed: int) -> Posterior:
        table, series = self._table_and_series(experience)
        fit = fitting.fit_from_trace(table, series, self._priors(series), trace, seed)
        return self._make_posterior(experience, table, series, fit)

    def _sample_prior(
        self, experience: Experience, draws: int, seed: int
    ) -> tuple[xr.Dataset, list[Observations]]:
        from bayeslong.mortality.affine import filtering, pymc_model

        table, series = self._table_and_series(experience)
        values = pymc_model.prior_draws(self._priors(series), draws, seed)
        prior = parameters.label_draws(values, table.ages[0])
        rng = np.random.default_rng([seed, 1])
        flat = parameters.flatten_draws(prior)
        _, rates = filtering.replicate_rates(flat, series, rng, is_prior=True)
        cells = Observations(table.labelled_rates(series), rates[:, series.usable])
        return prior, [cells.sorted_by(["age", "year"])]

    def _make_posterior(
        self,
        experience: Experience,
        table: CohortTable,
        series: CohortSeries,
        fit: fitting.AffineFit,
    ) -> Posterior:
        """Make the posterior of a fit, with notes if the model does not suit the data."""
        notes = [*table.notes, *fit.notes]
        if PRESETS[self.preset].is_mean_reverting:
            notes += ["A mean-reverting intensity cannot grow with age as adult mortality does."]
        if table.ages[0] < _YOUNGEST_ADULT:
            notes += [f"The model does not suit ages below about {_YOUNGEST_ADULT}; set 'ages'."]
        residuals = table.to_age_year(series, fit.residuals)
        return Posterior(
            self.with_defaults_for(experience),
            fit.draws,
            table.grid,
            experience=experience,
            residuals=table.label_residuals(residuals),
            notes=tuple(notes),
            **fit.posterior_fields,
        )
