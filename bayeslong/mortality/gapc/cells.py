"""Which cells of an experience enter the likelihood, and why the others do not."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.factor.links import Link
from bayeslong.inference.observations import label_cells
from bayeslong.mortality.exclusions import (
    FEWEST_YEARS,
    Exclusions,
    rates_deaths_exposures,
    usable_cells,
)
from bayeslong.mortality.gapc.predictor import Predictor
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.likelihoods import Gaussian, Likelihood

_MIN_AGES = 3
_MIN_ADJACENT_COHORTS = 6


@dataclass(frozen=True, eq=False)
class LikelihoodCells:
    """The (age, year) cells of one population that enter the likelihood.

    Attributes
    ----------
    predictor
        The model's terms on the grid of all the ages and years.
    likelihood
        The observations in the cells, and their distribution.
    age, year : (cell,)
        Each cell's position on the predictor's grid.
    notes
        Which cells were left out, and why.
    shocks
        Each shock's regressor by step, under the shock's name.
    offset : (cell,), optional
        The first population's predictor, if `predictor` models only a departure from it (Li-Lee).
    jump_years
        The calendar years that have a jump. A model without jumps uses them only for a note.
    """

    predictor: Predictor
    likelihood: Likelihood
    age: Ints
    year: Ints
    notes: tuple[str, ...]
    shocks: dict[str, Floats] = field(default_factory=dict)
    offset: Floats | None = None
    jump_years: tuple[int, ...] = ()

    @property
    def jump_positions(self) -> Ints:
        """The positions of the `jump_years` among the predictor's years."""
        return np.searchsorted(self.predictor.years, self.jump_years)

    @property
    def regressors(self) -> Floats:
        """The shocks' regressors as one (event, step) matrix, in which each event is one shock."""
        return np.reshape([*self.shocks.values()], (-1, len(self.predictor.years) - 1))

    @property
    def labels(self) -> tuple[Ints, Ints]:
        """The age and the year of each cell."""
        return self.predictor.ages[self.age], self.predictor.years[self.year]

    @property
    def labelled_data(self) -> xr.DataArray:
        """The data as the plain PyMC model observes them, with each cell's age and year."""
        ages, years = self.labels
        likelihood = self.likelihood
        return label_cells(likelihood.reported_name, likelihood.reported, age=ages, year=years)

    def eta(self, point: Floats) -> Floats:
        """Return the predictor in each cell at a point, with any offset."""
        eta = self.predictor.eta(*self.predictor.unpack(point), self.age, self.year)
        return eta if self.offset is None else eta + self.offset

    def jacobian(self, point: Floats) -> Floats:
        """Return the (cell, coordinate) derivatives of the predictor at a point."""
        return self.predictor.jacobian(point, self.age, self.year)

    def log_likelihood(self, point: Floats, noise: Any) -> float:
        """Return the log-likelihood of all the cells at a point, given the noise parameter."""
        return self.likelihood.log_density(self.likelihood.observed, self.eta(point), noise).sum()

    def linearise(self, point: Floats) -> tuple[Any, Floats, Floats]:
        """Return the `scoring_system` at a point."""
        return self.scoring_system(self.eta(point), self.jacobian(point))

    def scoring_system(self, eta: Floats, jacobian: Floats) -> tuple[Any, Floats, Floats]:
        """Return the weighted least-squares problem that one step of Fisher scoring solves.

        Returns
        -------
        noise
            The maximum-likelihood noise parameter, given the predictor `eta`.
        design : (cell, coordinate)
            The derivatives of each cell's mean, divided by its sd.
        residuals : (cell,)
            The Pearson residuals.
        """
        noise = self.likelihood.estimate_noise(eta)
        mean, slope, variance = self.likelihood.moments(eta, noise)
        root_weight = 1 / np.sqrt(np.maximum(variance, 1e-300))
        residuals = (self.likelihood.observed - mean) * root_weight
        return noise, jacobian * (slope * root_weight)[:, None], residuals

    def on_grid(self, values: Floats) -> Floats:
        """Place each cell's value on the (age, year) grid, with NaN in the cells left out."""
        grid = np.full((len(self.predictor.ages), len(self.predictor.years)), np.nan)
        grid[self.age, self.year] = values
        return grid

    @property
    def is_informative_year(self) -> Bools:
        """Whether each year has at least as many cells as there are factors to determine."""
        counts = np.bincount(self.year, minlength=len(self.predictor.years))
        return counts >= self.predictor.structure.factors


def select_cells(
    experience: Experience,
    structure: Structure,
    family: type[Likelihood],
    link: Link,
    exclusions: Exclusions,
) -> LikelihoodCells:
    """Select the cells that are usable and not excluded, with notes on the cells left out.

    Refuse data that do not suit the likelihood or the structure, or are too sparse to fit.
    """
    if not experience.has_counts and family is not Gaussian:
        raise InputError(
            f"{experience.label} has rates but no deaths and exposures, so the likelihood must "
            "be 'gaussian'"
        )
    needs_cohorts = structure.cohort_effect or exclusions.exclude_cohorts or exclusions.clip_cohorts
    if experience.band > 1 and needs_cohorts:
        raise InputError("cohorts need single years of age, and no 'band'")
    table, is_used, notes = usable_cells(
        experience, exclusions, lambda *columns: family(link, *columns).unusable()
    )
    likelihood = family(link, *(column[is_used] for column in rates_deaths_exposures(table)))
    ages, years = table["age"].to_numpy(), table["year"].to_numpy()
    _check_enough_data(structure, ages, is_used)
    if not likelihood.rate.any():
        raise InputError("there are no deaths in the cells to be fitted")
    structure.check(ages - ages.mean())
    predictor = Predictor.from_grid(structure, ages, years, is_used)
    adjacent_pairs = (predictor.cohort_has_data[1:] & predictor.cohort_has_data[:-1]).sum()
    if structure.cohort_effect and adjacent_pairs < _MIN_ADJACENT_COHORTS:
        raise InputError(
            f"a cohort effect needs data on over {_MIN_ADJACENT_COHORTS} adjacent cohorts"
        )
    age, year = np.nonzero(is_used)
    return LikelihoodCells(predictor, likelihood, age, year, notes)


def _check_enough_data(structure: Structure, ages: Ints, is_used: Bools) -> None:
    """Refuse an (age, year) selection of cells that is too sparse to determine the parameters."""
    min_ages = max(_MIN_AGES, structure.factors + 1)
    if structure.cohort_effect:
        min_ages += 1
    cells_per_age = is_used.sum(axis=1)
    age_count = np.count_nonzero(cells_per_age)
    if age_count < min_ages:
        message = f"a fit needs data at {min_ages} ages or more, but there are {age_count}"
        if len(ages) >= min_ages:
            message += "; see 'clip_cohorts' and the exclusions"
        raise InputError(message)
    year_count = np.count_nonzero(is_used.sum(axis=0) >= structure.factors)
    if year_count < FEWEST_YEARS:
        raise InputError(
            f"a fit needs data in {FEWEST_YEARS} years or more, but there are {year_count}"
        )
    sparse_ages = ages[cells_per_age < len(structure.age_parameters)]
    if sparse_ages.size:
        raise InputError(
            f"too few cells are usable at ages {format_ranges(sparse_ages.tolist())} to estimate "
            f"{' and '.join(structure.age_parameters)} there; narrow 'ages', or leave out less"
        )
