"""Which cells of an experience enter the likelihood, and why the others do not."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.factor.links import Link
from bayeslong.mortality.exclusions import FEWEST_YEARS, Exclusions, columns_of, usable_cells
from bayeslong.mortality.gapc.likelihoods import Gaussian, Likelihood
from bayeslong.mortality.gapc.predictor import Predictor
from bayeslong.mortality.gapc.structure import Structure

_FEWEST_AGES = 3
_FEWEST_COHORTS = 6


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells in the likelihood, by their positions `age` and `year` on the predictor's grid.

    `shocks` holds each regressor by step, and `jump_years` the years that have a jump. If the
    predictor is only the departure from another population's, that one is the `offset` by cell.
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
    def jumped(self) -> Ints:
        """The positions of the `jump_years`."""
        return np.searchsorted(self.predictor.years, self.jump_years)

    @property
    def regressors(self) -> Floats:
        """The (event, step) shocks."""
        return np.reshape([*self.shocks.values()], (-1, len(self.predictor.years) - 1))

    @property
    def labels(self) -> tuple[Ints, Ints]:
        """The age and the year of each cell."""
        return self.predictor.ages[self.age], self.predictor.years[self.year]

    def eta(self, point: Floats) -> Floats:
        """Return the predictor in each cell."""
        eta = self.predictor.eta(*self.predictor.unpack(point), self.age, self.year)
        return eta if self.offset is None else eta + self.offset

    def jacobian(self, point: Floats) -> Floats:
        """Differentiate it by the coordinates."""
        return self.predictor.jacobian(point, self.age, self.year)

    def log_likelihood(self, point: Floats, noise: Any) -> float:
        """Return that of all the cells."""
        return self.likelihood.log_density(self.likelihood.observed, self.eta(point), noise).sum()

    def linearised(self, point: Floats) -> tuple[Any, Floats, Floats]:
        """Return the best noise, and the design and the residuals of a scoring step."""
        return self.weighted(self.eta(point), self.jacobian(point))

    def weighted(self, eta: Floats, jacobian: Floats) -> tuple[Any, Floats, Floats]:
        """Do the same from the predictor and its derivatives."""
        noise = self.likelihood.best_noise(eta)
        mean, slope, variance = self.likelihood.moments(eta, noise)
        root_weight = 1 / np.sqrt(np.maximum(variance, 1e-300))
        residuals = (self.likelihood.observed - mean) * root_weight
        return noise, jacobian * (slope * root_weight)[:, None], residuals

    def on_grid(self, values: Floats) -> Floats:
        """Spread one value a cell over the grid, with NaN in the cells left out."""
        grid = np.full((len(self.predictor.ages), len(self.predictor.years)), np.nan)
        grid[self.age, self.year] = values
        return grid

    @property
    def informative_years(self) -> Bools:
        """Mark the years that have enough cells to determine every factor."""
        counts = np.bincount(self.year, minlength=len(self.predictor.years))
        return counts >= self.predictor.structure.factors


def select_cells(
    experience: Experience,
    structure: Structure,
    family: type[Likelihood],
    link: Link,
    exclusions: Exclusions,
) -> Cells:
    """Keep the cells that can be used and were not excluded, with a note on all others."""
    if not experience.has_counts and family is not Gaussian:
        raise InputError(
            f"{experience.label} has rates but no deaths and exposures, so the likelihood must "
            "be 'gaussian'"
        )
    by_cohort = structure.cohort_effect or exclusions.exclude_cohorts or exclusions.clip_cohorts
    if experience.band > 1 and by_cohort:
        raise InputError("cohorts need single years of age, and no 'band'")
    table, wanted, notes = usable_cells(
        experience, exclusions, lambda *columns: family(link, *columns).unusable()
    )
    likelihood = family(link, *(column[wanted] for column in columns_of(table)))
    ages, years = table["age"].to_numpy(), table["year"].to_numpy()
    _check_enough(structure, ages, wanted)
    if not likelihood.rate.any():
        raise InputError("there are no deaths in the cells to be fitted")
    structure.check(ages - ages.mean())
    predictor = Predictor.on(structure, ages, years, wanted)
    if (
        structure.cohort_effect
        and (predictor.seen[1:] & predictor.seen[:-1]).sum() < _FEWEST_COHORTS
    ):
        raise InputError(f"a cohort effect needs data on over {_FEWEST_COHORTS} adjacent cohorts")
    age, year = np.nonzero(wanted)
    return Cells(predictor, likelihood, age, year, notes)


def _check_enough(structure: Structure, ages: Ints, used: Bools) -> None:
    per_age, fewest = used.sum(axis=1), max(_FEWEST_AGES, structure.factors + 1)
    fewest += structure.cohort_effect
    advice = "; see 'clip_cohorts' and the exclusions" * (len(ages) >= fewest)
    if (found := np.count_nonzero(per_age)) < fewest:
        raise InputError(
            f"a fit needs data at {fewest} ages or more, but there are {found}" + advice
        )
    if (found := np.count_nonzero(used.sum(axis=0) >= structure.factors)) < FEWEST_YEARS:
        raise InputError(f"a fit needs data in {FEWEST_YEARS} years or more, but there are {found}")
    if (sparse := ages[per_age < len(structure.age_parameters)]).size:
        raise InputError(
            f"too few cells are usable at ages {spans(sparse.tolist())} to estimate "
            f"{' and '.join(structure.age_parameters)} there; narrow 'ages', or leave out less"
        )
