"""The age-period-cohort model of improvements."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from bayeslong.data.experience import Experience
from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.inference.priors import PriorInUse, pair_priors_with_draws
from bayeslong.mortality.base import Charts, Data
from bayeslong.mortality.closure import SLOPE_AGES
from bayeslong.mortality.gapc.apci import draws as named_draws
from bayeslong.mortality.gapc.apci.dynamics import improvement_walk, joint_improvement_walk
from bayeslong.mortality.gapc.apci.fitting import ImprovementFitter
from bayeslong.mortality.gapc.apci.loadings import COHORT_FADE_AGES, Loadings, loadings_for
from bayeslong.mortality.gapc.apci.options import ImprovementOptions
from bayeslong.mortality.gapc.apci.priors import PRIOR_NAMES, SHARED_PARAMETERS
from bayeslong.mortality.gapc.base import FactorModel
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings


class APCI(FactorModel, ImprovementOptions):
    """A model of mortality improvements that wander, and revert to a long-term rate of your choice.

    For age x in year t::

        log m(x, t) = alpha(x) - sum over s <= t of i(x, s) + walk(x, t)
                      + fade(x) gamma(t - x) + transitory(x, t) + jumps(x, t)
        i(x, t)     = long_term_rate taper(x) + deviation(x, t)

    The deviation is AR(1) in the year, with innovations of sd `drift_sigma`. The walk has steps of
    sd `sigma`, and the transitory noise has sd `transitory_sigma`. These and the jumps of pandemics
    are smooth in age. From one year of birth to the next, the cohort effect `gamma` changes by an
    AR(1) drift, and it has independent noise. Its `fade` falls from 1 at age 85 to 0 at 110.
    The fit is Bayesian, at single ages from 20 up. Several populations, such as the two sexes,
    share the long-term rate and have correlated trends.

    It is not the model of the Continuous Mortality Investigation, and does not reproduce it.

    Parameters
    ----------
    long_term_rate : float or str, default 0.015
        The yearly fall in death rates to which improvements revert, as 0.015 or "1.5%".
    long_term_rate_sd : float or str, default 0.005
        The sd of that rate. It is a view of the future, so the data change neither of the two.
    taper : (int, int), default (85, 110)
        The long-term rate holds up to the first age, and falls linearly to 0 at the second.
    convergence_rate : float or str, default 0.1
        The share of the distance from the long-term rate that is expected to close each year.
        The default halves the distance in 6.6 years.
    lasting_excess : float or str, default 0
        Of the excess mortality that past jumps leave in the last data year, the share that lasts
        for ever. The rest fades, as do all future jumps.
    window : int, default 15
        How many of the data's last years are fitted.
    jump_years : list of int, optional
        The past years that had a jump. By default they are 2020-2023, and any found in the data.
    project_jumps : bool, default True
        Whether there are new jumps in the future.
    likelihood : {"negative_binomial", "poisson", "binomial", "gaussian"}, optional
        The distribution of the observations. The default is "negative_binomial" for counts of
        deaths. For rates without exposures it is "gaussian", which is then the only choice.
    priors : dict of str to Prior, optional
        Priors that replace the defaults, for any of `sigma`, `drift_sigma`, `transitory_sigma`,
        `cohort_drift_sigma`, `cohort_noise_sigma`, `jump_probability`, `jump_size`, `jump_fade`,
        `overdispersion`, `noise_sd`, `correlation` and `cohort_correlation`.
    exclude_years, exclude_cohorts : list of int, optional
        Calendar years, and years of birth, to leave out of the likelihood.
    exclude_cells : list of (int, int), optional
        The (age, year) pairs to leave out of the likelihood.
    clip_cohorts : int, default 0
        How many of the oldest and of the youngest cohorts to leave out of the likelihood.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(70, 89), years=(2003, 2012))
    >>> posterior = bl.APCI(long_term_rate="1.25%").fit(experience, draws=1000, chains=2)
    >>> round(posterior.draws["long_term_rate"].mean().item(), 3)
    0.012
    """

    link: Literal["log"] = "log"

    @model_validator(mode="after")
    def _check_method(self) -> Self:
        """Refuse the classical method, since only the priors tell the model's terms apart."""
        if self.method != "bayesian":
            raise ValueError("the model 'apci' has no classical fit")
        return self

    @property
    def loadings(self) -> Loadings:
        """The loadings of the period factors."""
        return loadings_for(self.taper)

    @property
    def formula(self) -> str:
        return "log m(x, t) = alpha(x) + period(x, t) + fade(x) gamma(t - x)"

    @property
    def closure(self) -> str:
        return (
            f"the last year's rates follow the logistic curve of the last {SLOPE_AGES} ages, and "
            f"improvements taper to nothing at age {self.taper[1]}"
        )

    @property
    def required_names(self) -> list[str]:
        return named_draws.REQUIRED_NAMES

    @property
    def headline_variables(self) -> tuple[str, ...]:
        return *named_draws.HEADLINE, "correlation", "cohort_correlation"

    @property
    def allows_for_trend_risk(self) -> bool:
        return True

    def describe(self, *, fitted: bool) -> str:
        future_jumps = "New ones are projected" if self.project_jumps else "None is projected"
        likelihood = str(self.likelihood).replace("_", " ")
        return (
            f"{self.formula}, where the period effect is smooth in age. Its rate of improvement "
            f"wanders, and each year closes {100 * self.convergence_rate:g}% of its distance from "
            f"a long-term rate of {100 * self.long_term_rate:g}% a year, whose sd is "
            f"{100 * self.long_term_rate_sd:g}%. That rate falls from age {self.taper[0]} to "
            f"nothing at {self.taper[1]}. A cohort's effect fades from age {COHORT_FADE_AGES[0]} "
            f"to nothing at {COHORT_FADE_AGES[1]}, and new cohorts follow a damped trend. Part of "
            "each year's change is transitory. Pandemics are jumps that fade, except for "
            f"{100 * self.lasting_excess:g}% of the excess in the last data year. {future_jumps}. "
            f"The likelihood is {likelihood}, and the fit is Bayesian, to at most the last "
            f"{self.window} years."
        )

    def structure_on(self, grid: AgeYearGrid) -> Structure:
        first_age, last_age = grid.age_range
        return self.loadings.structure(np.arange(first_age, last_age + 1))

    def jump_years_in(self, experience: Experience) -> tuple[int, ...]:
        whole_history = self.replace(window=max(self.window, len(experience.years)))
        return whole_history._fitter(experience).cells[""].jump_years

    def restricted_to(self, experience: Experience) -> Self:
        model = super().restricted_to(experience)
        if self.jump_years is None:
            return model
        return model.replace(jump_years=[x for x in self.jump_years if x in experience.years])

    def from_draws(self, draws: Any, *, experience: Data, seed: int = 0) -> Posterior:
        """Make a whole posterior from any sampler's result on the PyMC model of `build`.

        Parameters
        ----------
        draws : arviz.InferenceData, xarray.DataTree or xarray.Dataset
            The result, on the whitened or the plain model, altered or not.
        experience : Experience, or dict of str to Experience
            The data that `build` was given.
        seed : int, default 0
            The seed of the latent states that the sampler did not draw.

        Returns
        -------
        Posterior
            It has the same chains and draws, and is checked like a fit.
        """
        return self._from_outside_sampler(draws, experience, seed)

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> FactorWalk:
        return improvement_walk(self, posterior.draws, posterior.grid, settings)

    def joint_dynamics(self, walks: Mapping[str, FactorWalk], posterior: Posterior) -> JointWalk:
        return joint_improvement_walk(walks, posterior.draws)

    def model_variables(self, fit: Posterior) -> xr.Dataset:
        return named_draws.free_variables(fit)

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        first = next(iter(posterior.by_population.values())).draws
        values = {**posterior.draws, **first[list(SHARED_PARAMETERS)]}
        priors = self._fitter(posterior.experiences.get("", posterior.experiences)).priors()
        return pair_priors_with_draws(
            {name: prior for name, prior in priors.items() if "correlation" not in name}, values
        )

    def factor_curves(self, draws: xr.Dataset) -> dict[str, xr.DataArray]:
        loadings = self.loadings.at(draws["age"].to_numpy())
        by_age = xr.DataArray(loadings, {"age": draws["age"], "factor": draws["factor"]})
        return {
            "alpha": draws["alpha"],
            "period effect, mean over ages": draws["kappa_history"] @ by_age.mean("age"),
            "gamma": draws["gamma"],
        }

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        return {"factors": partial(fit.estimates, self.factor_curves(posterior.draws))}

    @property
    def _prior_names(self) -> list[str]:
        return PRIOR_NAMES

    def _fitter(self, data: Data) -> ImprovementFitter:
        return ImprovementFitter.from_data(self, data)
