"""What every age-period-cohort model can do: be fitted, or be given its parameters."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.links import LINKS
from bayeslong.dynamics.walk import FactorWalk
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.inference.summary import convergence, thin
from bayeslong.mortality import classical, future, goodness, parameters
from bayeslong.mortality.base import Charts, Model, check_experience
from bayeslong.mortality.cells import Cells, select_cells
from bayeslong.mortality.constraints import Constraints
from bayeslong.mortality.likelihoods import LIKELIHOODS
from bayeslong.mortality.parameters import Anchors
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.predictor import births
from bayeslong.mortality.priors import default_priors, prior_names
from bayeslong.mortality.scoring import Estimate
from bayeslong.mortality.start import find_start
from bayeslong.mortality.structure import Structure


class AgePeriodCohort(Model):
    """Period factors that follow a random walk with drift, and perhaps AR(1) cohort effects.

    Parameters
    ----------
    link
        "log" of the death rate m, or "logit" of the death probability q.
    likelihood
        "negative_binomial" (the default for counts), "poisson", "binomial", or "gaussian" (the
        only one for rates without exposures).
    method
        "bayesian", or "classical" for the textbook point fit as a posterior of one draw.
    priors
        A `Prior` for any of `drift`, `sigma`, `correlation`, `alpha`, `beta`, `kappa_start`,
        `cohort_rho`, `cohort_sigma`, `noise_sd` and `overdispersion` that the model has.
    exclude_years, exclude_cohorts, exclude_cells
        Calendar years, years of birth, and (age, year) pairs to leave out of the likelihood.
    clip_cohorts
        How many of the oldest and of the youngest cohorts to leave out.
    living_cohorts
        "moving" (the default) is Hunt and Blake's: a cohort's effect is settled only as far as the
        cohort has died out. With "fixed", each fitted cohort keeps its estimate.
    cohort_trend
        For a cohort effect beside an estimated `beta`, as in Renshaw-Haberman. Its linear trend is
        "zero", or "free", which is the default of the classical fit and is open to that alone.
    """

    link: Literal["log", "logit"] = "log"
    likelihood: Literal["gaussian", "poisson", "binomial", "negative_binomial"] | None = None
    living_cohorts: Literal["moving", "fixed"] | None = None
    cohort_trend: Literal["free", "zero"] | None = None

    @model_validator(mode="after")
    def _has_cohorts(self) -> Self:
        if self.living_cohorts and not self.structure.cohort_effect:
            raise ValueError("'living_cohorts' is for a model with a cohort effect")
        if self.cohort_trend and not {"beta", "gamma"} <= {*self.structure.effects}:
            raise ValueError("'cohort_trend' is for a cohort effect beside an estimated beta")
        if self.cohort_trend == "free" and self.method != "classical":
            raise ValueError("cohort_trend = 'free' needs method = 'classical'")
        return self

    @property
    @abstractmethod
    def structure(self) -> Structure:
        """The predictor's terms."""

    @property
    def formula(self) -> str:
        return f"{LINKS[self.link]}(x, t) = {self.structure}"

    @property
    def closure(self) -> str:
        return future.describe_closure(self.structure)

    @property
    def required_names(self) -> list[str]:
        return parameters.required_names(self.structure)

    def build(self, experience: Experience, *, whiten: bool = False) -> Any:
        """Return the `pm.Model`, to inspect, extend or sample in your own way.

        With `whiten` it is in the coordinates that `fit` samples: the same posterior, and far
        quicker to explore, but of no use for predictive draws.
        """
        from bayeslong.mortality import state_space

        cells = self._cells(experience)
        around = find_start(cells) if whiten else None
        return state_space.build(cells, self._priors(cells), around)

    def describe(self, *, fitted: bool) -> str:
        likelihood, how = str(self.likelihood).replace("_", " "), self.method.replace("bay", "Bay")
        fit = f" The likelihood is {likelihood} and the fit is {how}." * fitted
        walk = f"{self.formula}, where the period factors follow a random walk with drift."
        if not self.structure.cohort_effect:
            return walk + fit
        living = "keeps its estimate" if self._settled else "goes on moving until it has died out"
        return f"{walk} Cohort effects are AR(1), and that of a living cohort {living}.{fit}"

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior of one draw from known parameters.

        Give `year`, the state `kappa` at the end of that year, `drift`, and `cov` or for one factor
        `sigma`. Any `alpha` and `beta` run over the inclusive `ages`, whose middle is the default
        `mean_age`. A cohort effect needs `cohort_rho`, `cohort_sigma`, and `gamma` by year of
        birth, ending with those who are of the first of the `ages` in `year`.
        """
        places = {name: values.pop(name) for name in Anchors.model_fields if name in values}
        anchors = Anchors(**places).checked_for(self.structure)
        one_draw = {name: [[value]] for name, value in values.items()}
        return Posterior(self, parameters.given_draws(self.structure, one_draw, anchors), anchors)

    def from_draws(
        self,
        draws: xr.Dataset,
        *,
        year: int,
        ages: tuple[int, int] | None = None,
        mean_age: float | None = None,
    ) -> Posterior:
        """Make a posterior from your own draws, which are checked like those of a fit.

        `draws` holds the variables that `from_parameters` names, each with a `draw` dimension and
        optionally a `chain` one. `ages` defaults to its `age` coordinate, if it has one.
        """
        draws = parameters.with_sample(draws)
        if "age" in draws.coords:
            draws = draws.sortby("age")
            ages = ages or tuple(draws["age"].to_numpy()[[0, -1]])
            draws = draws.sel(age=slice(*ages))
        anchors = Anchors(year=year, ages=ages, mean_age=mean_age).checked_for(self.structure)
        if "cohort" in draws.coords and ages and draws["cohort"][-1] != year - ages[0]:
            raise InputError(f"the cohorts should end with those born in {year - ages[0]}")
        names = parameters.accepted_names(self.structure)
        values = {name: draws[name].to_numpy() for name in names if name in draws}
        return self._given(parameters.given_draws(self.structure, values, anchors), anchors)

    def preview(self, experience: Experience) -> Posterior:
        cells = self._cells(experience)
        return self._point_fit(experience, cells, find_start(cells).estimate)

    def suited_to(self, experience: Experience) -> Self:
        return self.replace(likelihood=self._likelihood(experience))

    def dynamics(self, draws: xr.Dataset, anchors: Anchors, outlook: future.Outlook) -> FactorWalk:
        structure, link = self.structure, LINKS[self.link]
        return future.factor_walk(structure, link, draws, anchors, outlook, settled=self._settled)

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        yield from future.beyond_the_fit(posterior.anchors.ages, dynamics, indices, self.closure)
        if isinstance(dynamics, FactorWalk):
            yield from future.pulled_cohorts(dynamics, indices)

    def reexpressed(self, posterior: Posterior, constraints: Constraints) -> xr.Dataset:
        assert posterior.residuals is not None
        born = posterior.grid["year"] - posterior.grid["age"][:, None]
        seen = np.unique(born[posterior.residuals.notnull()])
        return constraints.applied(self.structure, posterior.draws, posterior.anchors, seen)

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        draws, ages = posterior.draws, posterior.grid["age"]
        alpha, loadings = future.age_pattern(self.structure, draws, posterior.anchors, ages)
        eta = alpha[..., None] + loadings @ parameters.by_factor(draws, "kappa_history").mT
        if self.structure.cohort_effect:
            years = posterior.grid["year"]
            cohort = years - ages[:, None] - births(ages, years)[0]
            eta += parameters.by_factor(draws, "gamma")[:, cohort]
        return posterior.on_grid(LINKS[self.link].force(eta))

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        charts: Charts = {"factors": partial(fit.factors, posterior.draws)}
        if self.structure.cohort_effect:
            charts["cohort_effects"] = partial(self._draw_cohorts, posterior)
        return charts

    def _draw_cohorts(self, posterior: Posterior, figure: Any) -> Any:
        from bayeslong.charts import fit

        outlook = future.Outlook()
        cohorts = self.dynamics(
            thin(posterior.draws, outlook.draws), posterior.anchors, outlook
        ).cohorts
        assert cohorts is not None
        born = {"cohort": posterior.year - cohorts.ages}
        variance = cohorts.variance(0).mean(axis=0) + cohorts.mean.var(axis=0)
        mean, sd = (xr.DataArray(x, born) for x in (cohorts.mean.mean(axis=0), np.sqrt(variance)))
        return fit.cohort_effects(posterior.reexpressed().draws["gamma"], mean, sd, figure)

    @property
    def _settled(self) -> bool:
        return self.living_cohorts == "fixed"

    @property
    def _prior_names(self) -> list[str]:
        return prior_names(self.structure)

    def _cells(self, experience: Experience) -> Cells:
        check_experience(experience)
        family = LIKELIHOODS[self._likelihood(experience)]
        return select_cells(experience, self.structure, family, LINKS[self.link], self)

    def _likelihood(self, experience: Experience) -> str:
        return self.likelihood or ("negative_binomial" if experience.has_counts else "gaussian")

    def _priors(self, cells: Cells) -> dict[str, Prior]:
        defaults = default_priors(cells)
        if unused := sorted(set(self.priors) - set(defaults)):
            raise InputError(f"there is a prior for {unused[0]}, which this likelihood lacks")
        return defaults | self.priors

    def _point_fit(self, experience: Experience, cells: Cells, estimate: Estimate) -> Posterior:
        point = classical.point_parameters(cells, estimate)
        values = {name: value[None, None] for name, value in point.items()}
        problems = tuple(classical.problems(estimate, point))
        return self._fitted(experience, cells, values, diagnostics=Diagnostics(problems=problems))

    def _classical_fit(self, experience: Experience) -> Posterior:
        cells, held = self._cells(experience), self.cohort_trend == "zero"
        return self._point_fit(experience, *classical.maximum_likelihood(cells, hold_trend=held))

    def _bayesian_fit(self, experience: Experience, run: Sampling, progress: bool) -> Posterior:
        cells = self._cells(experience)

        from bayeslong.mortality import state_space

        start, noise = find_start(cells), cells.likelihood.noise_name
        initial = dict(start.processes)
        if noise:
            initial[noise] = np.array(max(start.estimate.noise, 0.005))
        trace, statistics = sample(
            state_space.build(cells, self._priors(cells), start),
            run,
            start=initial,
            jitter=[state_space.STANDARD, "sigma"],
            progress=progress,
        )
        values = {str(name): variable.to_numpy() for name, variable in trace.items()}
        values["cov"] = parameters.covariance(values.pop("sigma"), values.get("correlation"))
        return self._fitted(experience, cells, values, sample_stats=statistics)

    def _fitted(
        self, experience: Experience, cells: Cells, values: Mapping[str, Floats], **parts: Any
    ) -> Posterior:
        ages, years = cells.predictor.ages, cells.predictor.years
        anchors = Anchors(year=years[-1], ages=(ages[0], ages[-1])).checked_for(self.structure)
        draws = parameters.fitted_draws(self.structure, values, anchors, years)
        residuals, criteria = goodness.assess(cells, draws)
        if "sample_stats" in parts:
            divergences = int(parts["sample_stats"]["diverging"].sum())
            parts["diagnostics"] = Diagnostics.judge(convergence(draws), divergences)
        return Posterior(
            self.suited_to(experience),
            draws,
            anchors,
            experience=experience,
            residuals=xr.DataArray(residuals, {"age": ages, "year": years}, name="residual"),
            criteria=criteria,
            notes=(*cells.notes, *goodness.cautions(cells, draws, criteria)),
            **parts,
        )
