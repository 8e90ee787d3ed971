"""The model `affine`."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import AfterValidator, BeforeValidator, Field

from bayeslong.core.errors import InputError, check_names, spans
from bayeslong.core.spec import Whole, as_list, taken
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.affine.intensity import Intensity
from bayeslong.dynamics.affine.process import Process, yearly_moments
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.inference.priors import Prior, PriorInUse, in_use
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import thin
from bayeslong.mortality.affine import fits, least_squares, parameters
from bayeslong.mortality.affine.cohorts import Diagonals, Series
from bayeslong.mortality.affine.presets import NOISE, PRESETS, ROOTS, default_priors
from bayeslong.mortality.base import Charts, Model, check_experience
from bayeslong.mortality.closure import beyond_the_fit
from bayeslong.mortality.grid import AgeYearGrid, Place
from bayeslong.mortality.own_draws import labelled_by_sample
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

_YOUNGEST_ADULT = 30
_CHARTED_DRAWS = 200
_GIVEN = "mu0", *Process._fields, *ROOTS.values()
_Cohorts = Annotated[
    tuple[Whole, ...],
    BeforeValidator(as_list),
    Field(min_length=1),
    AfterValidator(lambda born: tuple(sorted(set(born)))),
]


class Affine(Model):
    """A cohort's force of mortality as an affine jump-diffusion (Bravo and Nunes, 2021, eq. 49).

    d mu = (b + a mu) dt + sqrt(d + c mu) dW + jumps. They come at `jump_rate` a year, upwards
    with probability `p_up`, and are exponential with the mean `mean_up` or `mean_down`.

    Parameters
    ----------
    preset
        Which parameters are not 0: "feller_jumps" (a, c and jumps), "feller", "ou" (a and d),
        "ou_jumps", the mean-reverting "vasicek" and "cir", or "general" (all of them).
    cohorts
        The years of birth of the cohorts to fit, which share the dynamics. By default they are the
        latest ten, five years apart, that are seen for 15 years or more.
    method
        "bayesian", or "classical" for the paper's least squares as a posterior of one draw.
    priors
        A `Prior` for any parameter of the preset, with `sqrt_c` and `sqrt_d` for c and d, and for
        `noise_sd` and `epidemic_chance`.
    exclude_years, exclude_cohorts, exclude_cells, clip_cohorts
        The cells to leave out, as for the other models.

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
        how = "by least squares on their survival curves"
        fit = (
            f" The dynamics are fitted to those born in {', '.join(map(str, self.cohorts or ()))}, "
            f"{'as a Bayesian state space' if self.method == 'bayesian' else how}. Each living "
            "cohort starts from its own latest state, mu0, which parameters.csv gives by age."
        )
        follows = f"A cohort's force of mortality follows {self.formula} (preset {self.preset})."
        return follows + fit * fitted

    def compare_presets(self, experience: Experience) -> pd.DataFrame:
        """Fit every preset to the model's cohorts by least squares, as in the paper's Table 1.

        Returns
        -------
        DataFrame
            A row for each preset: its `mse`, `aic` and `bic`, and its parameters.
        """
        _, series = self._cohorts(experience)
        rows = []
        for name, preset in PRESETS.items():
            found = least_squares.solve(preset, series)
            rows.append(
                {"preset": name, **found.criteria, "converged": found.converged, **found.values}
            )
        columns = ["preset", "parameters", "mse", "aic", "bic", "converged"]
        return pd.DataFrame(rows)[[*columns, *PRESETS["general"].unknowns]]

    def presets_beside(self, posterior: Posterior) -> pd.DataFrame | None:
        if self.method == "classical" and posterior.experience:
            return self.compare_presets(posterior.experience)
        return None

    def build(self, experience: Experience) -> Any:
        """Return the `pm.Model`, to inspect, extend or sample in your own way."""
        from bayeslong.mortality.affine import pymc_model

        _, series = self._cohorts(experience)
        return pymc_model.build(series, self._priors(series))

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters.

        Give the intensity `mu0` of those aged `age` at the end of `year` (which is optional), and
        `a`. The parameters that are left out are 0. `sqrt_c` and `sqrt_d` can stand for c and d,
        and a list for `mu0` is for consecutive ages.
        """
        check_names(values, [*Place.model_fields, *_GIVEN])
        place = taken(Place, values)
        return Posterior(*self._checked({name: [[x]] for name, x in values.items()}, place))

    def from_draws(self, draws: xr.Dataset, *, age: int | None = None, year: int = 0) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        `draws` holds the variables that `from_parameters` names, each with a `draw` dimension and
        optionally a `chain` one. `age` defaults to the first of an `age` coordinate on `mu0`.
        Any variable that the intensity has no use for is named in a warning, and in `notes`.
        """
        draws = labelled_by_sample(draws)
        values = {name: draws[name].to_numpy() for name in _GIVEN if name in draws}
        model, checked, grid = self._checked(values, Place.of(draws, age, year, "mu0"))
        return model._given(checked, grid, draws, [*_GIVEN, *NOISE])

    def preview(self, experience: Experience) -> Posterior:
        lexis, series = self._cohorts(experience)
        return Posterior(self, fits.rough(lexis, series, PRESETS[self.preset]), lexis.grid)

    def suited_to(self, experience: Experience) -> Self:
        return self.replace(cohorts=self._cohorts(experience)[1].born.tolist())

    def dynamics(
        self, draws: xr.Dataset, grid: AgeYearGrid, settings: ProjectionSettings
    ) -> Dynamics:
        values = parameters.flat(draws)
        zero = np.zeros(len(values["a"]))
        return Intensity(
            mu0=values["mu0"].reshape(len(zero), -1),
            real=parameters.process_of(values, zero),
            price_of_risk=zero,
            first_age=(grid.ages or (0, 0))[0],
            **settings.timing(grid.year),
        )

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        assert posterior.experience is not None
        return in_use(self._priors(self._cohorts(posterior.experience)[1]), posterior.draws)

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        if posterior.experience is None:
            return
        yield from beyond_the_fit(posterior.grid.ages, dynamics, indices, self.closure)
        seen = Diagonals.of(posterior.experience, self).years_seen()
        ages = {i.cohort for i in indices if dynamics.year + 1 - i.cohort not in seen}
        if ages:
            yield (
                f"Those aged {spans(ages)} at valuation are in none of the cells used, so their "
                "intensity is forecast from the cohort before them. To start from their own rates, "
                "let the data begin at a lower age."
            )

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        lexis, series = self._cohorts(posterior.experience)
        values = parameters.flat(posterior.draws)
        if self.method == "classical":
            rates = -np.diff(np.log(self._curves(values, series)), axis=0, prepend=0)
        else:
            from bayeslong.mortality.affine import filtering

            rates = filtering.run(values, series).fitted.swapaxes(0, 1)
        return posterior.on_grid(lexis.on_grid(series, rates))

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        lexis, series = self._cohorts(posterior.experience)
        curves = self._curves(parameters.flat(thin(posterior.draws, _CHARTED_DRAWS)), series)
        rates = np.where(series.seen, series.rate, np.nan)
        ages = lexis.ages[0] + series.age
        return {"cohorts": partial(fit.cohorts, series.born, ages, rates, curves.mean(axis=1))}

    def _curves(self, values: Mapping[str, Floats], series: Series) -> Floats:
        """Return the (step, draw, cohort) survival expected from each cohort's first rate."""
        values = {name: column[:, None] for name, column in values.items() if name != "mu0"}
        mu0 = least_squares.starting_intensity(series)[None]
        if self.method == "bayesian":  # There a rate is the year's mean intensity, not its first.
            process = parameters.process_of(values)
            constant, multiple = yearly_moments(*process[:4], process.jump_mean)[1]
            mu0 = (mu0 - constant - process.jump_mean / 2) / multiple
        return least_squares.survival(values, mu0, len(series.rate))

    def _cohorts(self, experience: Any) -> tuple[Diagonals, Series]:
        check_experience(experience)
        lexis = Diagonals.of(experience, self)
        return lexis, lexis.series(lexis.pick(self.cohorts))

    @property
    def _prior_names(self) -> list[str]:
        return [*PRESETS[self.preset].unknowns, *NOISE]

    def _priors(self, series: Series) -> dict[str, Prior]:
        first, typical = np.median(series.guess), np.median(series.rate[series.rate > 0])
        return default_priors(PRESETS[self.preset], first, typical) | self.priors

    def _checked(
        self, values: Mapping[str, Any], place: Place
    ) -> tuple[Self, xr.Dataset, AgeYearGrid]:
        """Lay out given parameters. Unless a preset was named, take the simplest that has them."""
        arrays = parameters.checked(values, place.age)
        used = {name for name in Process._fields if np.any(arrays.get(name, 0))}
        if "preset" in self.model_fields_set and (extra := used - {*PRESETS[self.preset].terms}):
            raise InputError(
                f"the preset {self.preset!r} has no {min(extra)!r}; leave 'preset' out"
            )
        reverts = arrays["a"].max() <= 0
        able = [n for n, p in PRESETS.items() if used <= {*p.terms} and reverts >= p.reverts]
        simplest = min(able, key=lambda name: len(PRESETS[name].terms))
        model = self if "preset" in self.model_fields_set else self.replace(preset=simplest)
        ages = place.age, place.age + np.size(arrays["mu0"][0, 0]) - 1
        return (
            model,
            parameters.labelled(arrays, place.age),
            AgeYearGrid(year=place.year, ages=ages),
        )

    def _classical_fit(self, experience: Experience) -> Posterior:
        lexis, series = self._cohorts(experience)
        fit = fits.classical(lexis, series, PRESETS[self.preset])
        return self._posterior(experience, lexis, series, fit)

    def _bayesian_fit(self, experience: Experience, run: Sampling, progress: bool) -> Posterior:
        lexis, series = self._cohorts(experience)
        fit = fits.bayesian(
            lexis, series, PRESETS[self.preset], self._priors(series), run, progress
        )
        return self._posterior(experience, lexis, series, fit)

    def _posterior(
        self, experience: Experience, lexis: Diagonals, series: Series, fit: fits.Fit
    ) -> Posterior:
        notes = [*lexis.notes, *fit.cautions]
        if PRESETS[self.preset].reverts:
            notes += ["A mean-reverting intensity cannot grow with age as adult mortality does."]
        if lexis.ages[0] < _YOUNGEST_ADULT:
            notes += [f"The model does not suit ages below about {_YOUNGEST_ADULT}; set 'ages'."]
        residuals = lexis.on_grid(series, fit.residuals)
        return Posterior(
            self.suited_to(experience),
            fit.draws,
            lexis.grid,
            experience=experience,
            residuals=lexis.residuals(residuals),
            notes=tuple(notes),
            **fit.parts,
        )
