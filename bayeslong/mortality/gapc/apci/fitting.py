"""The Bayesian fit of the model of improvements, to one population or several."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import format_ranges
from bayeslong.data.experience import Experience
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.observations import join_populations
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.mortality.base import check_experience
from bayeslong.mortality.gapc import goodness_of_fit, parameters
from bayeslong.mortality.gapc.apci import draws as named_draws
from bayeslong.mortality.gapc.apci.cells import select_populations
from bayeslong.mortality.gapc.apci.latent import LatentEffects, Whitening
from bayeslong.mortality.gapc.apci.priors import (
    CORRELATION_PRIOR,
    MEDIAN_SDS,
    SHARED_PARAMETERS,
    default_priors,
)
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fitting import MIN_INITIAL_NOISE, check_priors_are_used
from bayeslong.mortality.gapc.joint.posterior import JointPosterior
from bayeslong.mortality.gapc.trend.options import JUMP_PRIORS
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import check_member_names

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.apci.model import APCI

# The note on jumps gives the mean excess of mortality over this many of the ages nearest to 75.
_EXCESS_AGES = 21
# A long-term rate below this, other than 0, may have the wrong sign or unit, and gets a note.
_SMALL_RATE = 0.001


@dataclass(frozen=True, eq=False)
class ImprovementFitter:
    """Fits the model of improvements. A single population has the name "".

    Attributes
    ----------
    model
        The model, with the default likelihood for the data filled in if the user chose none.
    experiences, cells
        Each population's data, and the part of them that enters the likelihood, by name.
    notes
        The remarks that concern all the populations, such as which years were left out.
    """

    model: "APCI"
    experiences: Mapping[str, Experience]
    cells: Mapping[str, LikelihoodCells]
    notes: tuple[str, ...]

    @classmethod
    def from_data(cls, model: "APCI", data: Any) -> Self:
        """Choose the cells and the jump years of a fit to an experience, or to several by name."""
        experiences = {"": data}
        if isinstance(data, Mapping):
            check_member_names("population", data)
            experiences = dict(data)
        for experience in experiences.values():
            check_experience(experience)
        model = model.with_defaults_for(data)
        cells, notes = select_populations(model, experiences)
        if model.long_term_rate and model.long_term_rate < _SMALL_RATE:
            notes.append(
                f"The long-term rate of improvement is {100 * model.long_term_rate:g}% a year. For "
                'death rates that fall by 1.5% a year, write 0.015 or "1.5%".'
            )
        return cls(model, experiences, cells, tuple(notes))

    @property
    def latent(self) -> LatentEffects:
        """The layout and the priors of the latent effects."""
        first = self._first_cells
        return LatentEffects(self.model, first.predictor, len(self.cells), first.jump_positions)

    @property
    def labelled_data(self) -> xr.DataArray:
        """The observed variable of the plain PyMC model, with each cell's labels."""
        by_name = {name: cells.labelled_data for name, cells in self.cells.items()}
        return by_name[""] if "" in by_name else join_populations(by_name)

    def priors(self) -> dict[str, Prior]:
        """Return the priors, named like `male.sigma` unless all the populations share them."""
        given = self.model.priors
        priors = {}
        for prefix, cells in self._cells_by_prefix.items():
            for name, prior in default_priors(self.model, cells.likelihood.noise_name).items():
                key = name if name in SHARED_PARAMETERS else prefix + name
                priors[key] = given.get(name, prior)
        if len(self.cells) > 1:
            for name in ("correlation", "cohort_correlation"):
                priors[name] = given.get(name, CORRELATION_PRIOR)
        check_priors_are_used(given, priors)
        return priors

    def build(self, *, whiten: bool) -> Any:
        """Return the `pm.Model`, in whitened coordinates or in the plain ones."""
        if not whiten:
            return self._pymc_model(None)
        return self._pymc_model(self.latent.approximate(list(self.cells.values())))

    def fit_bayesian(self, run: Sampling, progress: bool) -> Posterior:
        """Sample the whitened model, and return the posterior with its diagnostics."""
        from bayeslong.mortality.gapc.pymc_model import WHITENED_NAME

        whitening = self.latent.approximate(list(self.cells.values()))
        # NUTS cannot start where a gradient is 0, as it is at the centre of these priors.
        start = {"long_term_rate": self.model.long_term_rate + self.model.long_term_rate_sd / 2}
        jitter = [WHITENED_NAME, *JUMP_PRIORS]
        for (prefix, cells), noise in zip(
            self._cells_by_prefix.items(), whitening.noise, strict=True
        ):
            jitter += [prefix + name for name in (*MEDIAN_SDS, "jump_size")]
            if noise_name := cells.likelihood.noise_name:
                start[prefix + noise_name] = max(noise, MIN_INITIAL_NOISE)
        model = self._pymc_model(whitening)
        trace, statistics = sample(model, run, start=start, jitter=jitter, progress=progress)
        return self.posterior_from_trace(trace, run.seed).with_diagnostics(statistics)

    def posterior_from_trace(self, trace: xr.Dataset, seed: int) -> Posterior:
        """Make a posterior, without diagnostics, from draws of either form of the PyMC model."""
        prefixes = list(self._cells_by_prefix)
        by_population = named_draws.population_draws(self.latent, trace, prefixes, seed)
        members = {
            name: self._population_posterior(name, draws)
            for name, draws in zip(self.cells, by_population, strict=True)
        }
        if "" in members:
            return replace(members[""], notes=(*self.notes, *members[""].notes))
        notes = [f"{name}: {note}" for name, member in members.items() for note in member.notes]
        correlation = named_draws.correlation_matrix(trace, "correlation")
        joint = JointPosterior.from_covariance(members, correlation, notes=(*self.notes, *notes))
        pairs = parameters.pairs_of(named_draws.correlation_matrix(trace, "cohort_correlation"))
        draws = joint.draws.assign(cohort_correlation=((*SAMPLE, "pair"), pairs))
        return replace(joint, draws=draws)

    @property
    def _first_cells(self) -> LikelihoodCells:
        """The first population's cells, whose predictor and jump years all populations share."""
        return next(iter(self.cells.values()))

    @property
    def _cells_by_prefix(self) -> dict[str, LikelihoodCells]:
        """Each population's cells, by the prefix of its variables."""
        return {f"{name}." if name else "": cells for name, cells in self.cells.items()}

    def _pymc_model(self, whitening: Whitening | None) -> Any:
        """Build the `pm.Model`: whitened if there is a `whitening`, or else plain."""
        from bayeslong.mortality.gapc.apci import pymc_model

        return pymc_model.build(self.latent, self._cells_by_prefix, self.priors(), whitening)

    def _population_posterior(self, name: str, draws: xr.Dataset) -> Posterior:
        """Make one population's posterior from its draws, with residuals, criteria and notes."""
        cells = self.cells[name]
        ages, years = cells.predictor.ages, cells.predictor.years
        grid = AgeYearGrid(year=years[-1], ages=(ages[0], ages[-1]))
        residuals, criteria = goodness_of_fit.residuals_and_criteria(
            cells, draws, grid, is_sampled=True
        )
        misfit_notes = goodness_of_fit.misfit_notes(cells, draws, criteria)
        return Posterior(
            self.model,
            draws,
            grid,
            experience=self.experiences[name],
            residuals=xr.DataArray(residuals, {"age": ages, "year": years}, name="residual"),
            criteria=criteria,
            notes=(*cells.notes, *self._jump_notes(draws), *misfit_notes),
        )

    def _jump_notes(self, draws: xr.Dataset) -> list[str]:
        """Return a note on the years with a jump and on what is left of them, if there are any."""
        model, predictor = self.model, self._first_cells.predictor
        jump_years = self._first_cells.jump_years
        if not jump_years:
            return []
        ages = np.sort(predictor.ages[np.argsort(np.abs(predictor.ages - 75))[:_EXCESS_AGES]])
        excess = (model.loadings.at(ages) @ draws["jump_state"].mean(SAMPLE).to_numpy()).mean()
        return [
            f"The model gives {format_ranges(jump_years)} a jump, as for a pandemic "
            f"('jump_years'). In {predictor.years[-1]} that raises the rates at ages "
            f"{format_ranges(ages)} by about {np.expm1(excess):z.1%}. Projections keep "
            f"{model.lasting_excess:.0%} of that excess for ever ('lasting_excess')."
        ]
