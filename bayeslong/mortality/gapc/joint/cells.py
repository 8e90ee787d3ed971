"""Several populations' cells as one likelihood, over one point."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fisher_scoring import maximise
from bayeslong.mortality.gapc.starting_point import StartingPoint, find_starting_point
from bayeslong.mortality.gapc.whitening import ParameterLayout

_EM_ROUNDS = 6
# A departure's rho starts well inside (0, 1), the range of its default prior.
_INITIAL_RHO_BOUNDS = 0.05, 0.95


@dataclass(frozen=True, eq=False)
class JointCells:
    """The cells of several populations, as one likelihood of one point.

    The point holds each population's static block, and then each population's steps.

    Attributes
    ----------
    populations
        The cells of each population.
    is_coherent
        Whether each later population is a departure from the first, with an AR(1) factor.
    """

    populations: list[LikelihoodCells]
    is_coherent: bool

    @property
    def walk_count(self) -> int:
        """The number of populations whose factors follow a random walk. They come first."""
        return 1 if self.is_coherent else len(self.populations)

    @cached_property
    def coordinate_indices(self) -> list[Ints]:
        """For each population, the indices of its own coordinates in the joint point."""
        predictors = [cells.predictor for cells in self.populations]
        sizes = [predictor.static_size for predictor in predictors]
        sizes += [predictor.cohort_block.start - predictor.static_size for predictor in predictors]
        blocks = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        statics, steps = blocks[: len(predictors)], blocks[len(predictors) :]
        return [np.concatenate(pair) for pair in zip(statics, steps, strict=True)]

    @cached_property
    def layout(self) -> ParameterLayout:
        """The blocks of the point, as the whitening map takes them."""
        walks, departures = self.populations[: self.walk_count], self.populations[self.walk_count :]
        step_count = len(walks[0].predictor.years) - 1
        factors = walks[0].predictor.structure.factors
        static_size = sum(cells.predictor.static_size for cells in self.populations)
        edges = [static_size + step_count * k for k in range(factors * len(walks) + 1)]

        # Each shock moves the first factor of its own population.
        shocked_factors = [i * factors for i, cells in enumerate(walks) for _ in cells.shocks]
        events = range(len(shocked_factors))
        shocks = np.zeros((factors * len(walks), len(events), step_count))
        shocks[shocked_factors, events] = np.vstack([cells.regressors for cells in walks])
        return ParameterLayout(
            static=slice(static_size),
            steps=[slice(start, stop) for start, stop in pairwise(edges)],
            cohort=slice(edges[-1], sum(map(len, self.coordinate_indices))),
            ar_terms=_departure_precision_terms(departures),
            shocks=shocks,
            jump_positions=walks[0].jump_positions,
        )

    def place_on_first_population(self, cells: LikelihoodCells) -> LikelihoodCells:
        """Return another population's cells, placed on the first population's predictor."""
        predictor = self.populations[0].predictor
        ages, years = cells.labels
        age = np.searchsorted(predictor.ages, ages)
        year = np.searchsorted(predictor.years, years)
        return replace(cells, predictor=predictor, age=age, year=year, offset=None)

    def with_offsets(self, first_point: Floats) -> list[LikelihoodCells]:
        """Return each population's cells, with the `offset` of each departure filled in.

        The offset is the first population's predictor at `first_point`, which holds that
        population's own coordinates.
        """
        departures = [
            replace(cells, offset=self.place_on_first_population(cells).eta(first_point))
            for cells in self.populations[self.walk_count :]
        ]
        return [*self.populations[: self.walk_count], *departures]

    def log_likelihood(self, point: Floats, noise: Any) -> float:
        """Return the log-likelihood of all the cells, given each population's noise parameter."""
        populations = self.with_offsets(point[self.coordinate_indices[0]])
        return sum(
            cells.log_likelihood(point[indices], population_noise)
            for cells, indices, population_noise in zip(
                populations, self.coordinate_indices, noise, strict=True
            )
        )

    def linearise(self, point: Floats) -> tuple[Any, Floats, Floats]:
        """Return each population's estimated noise, and the stacked design and residuals.

        They are those of `LikelihoodCells.scoring_system`, with a column for each joint coordinate.
        """
        first_indices = self.coordinate_indices[0]
        systems = []
        populations = self.with_offsets(point[first_indices])
        for cells, indices in zip(populations, self.coordinate_indices, strict=True):
            jacobian = np.zeros((len(cells.age), len(point)))
            jacobian[:, indices] = cells.jacobian(point[indices])
            if cells.offset is not None:
                on_first = self.place_on_first_population(cells)
                jacobian[:, first_indices] = on_first.jacobian(point[first_indices])
            systems.append(cells.scoring_system(cells.eta(point[indices]), jacobian))
        noise, designs, residuals = zip(*systems, strict=True)
        return noise, np.vstack(designs), np.hstack(residuals)

    def find_starting_points(self) -> tuple[StartingPoint, list[StartingPoint]]:
        """Find each population's starting point alone, and then refine them together.

        Returns
        -------
        joint_start
            The starting point in the joint coordinates, which has no process parameters.
        starts
            Each population's own starting point, with its process parameters. The joint refinement
            changes only a departure's process parameters, which become `rho` and `sigma`.
        """
        starts = [find_starting_point(self.populations[0])]
        starts += map(find_starting_point, self.with_offsets(starts[0].estimate.point)[1:])
        point = np.zeros(self.layout.cohort.stop)
        precision = np.zeros((len(point), len(point)))
        for indices, start in zip(self.coordinate_indices, starts, strict=True):
            point[indices] = start.estimate.point
            precision[np.ix_(indices, indices)] = start.precision
        for _ in range(_EM_ROUNDS if self.is_coherent else 1):
            estimate = maximise(self, point, precision, iterations=2)
            point = estimate.point
            posterior_cov = np.linalg.inv(estimate.information + precision)
            second_moments = np.outer(point, point) + posterior_cov
            for i in range(self.walk_count, len(starts)):
                predictor = self.populations[i].predictor
                step_indices = self.coordinate_indices[i][predictor.static_size :]
                steps = np.ix_(step_indices, step_indices)
                process, precision[steps] = _fit_departure_process(
                    predictor.steps_to_path, second_moments[steps]
                )
                starts[i] = replace(starts[i], process_parameters=process)
        return StartingPoint(estimate, {}, precision), starts


def _departure_precision_terms(departures: list[LikelihoodCells]) -> Floats:
    """Return three precision terms for each departure, by (term, coordinate, coordinate).

    The coordinates are the steps of all the departures, and a term is 0 outside its own departure's
    steps.
    """
    if not departures:
        return np.zeros((3, 0, 0))
    terms = [autoregression.precision_terms(cells.predictor.steps_to_path) for cells in departures]
    embedded = []
    for i, departure_terms in enumerate(terms):
        blocks = [np.zeros_like(other_terms[0]) for other_terms in terms]
        for term in departure_terms:
            blocks[i] = term
            embedded.append(block_diag(*blocks))
    return np.array(embedded)


def _fit_departure_process(
    basis: Floats, second_moments: Floats
) -> tuple[dict[str, Floats], Floats]:
    """Fit a departure's AR(1) factor, given the expected (step, step) products of its steps.

    The (year, step) `basis` turns steps into the factor's path. Return `rho` and `sigma` by name,
    and the prior precision of the steps that they imply.
    """
    path_moments = basis @ second_moments @ basis.T
    rho, sigma = autoregression.least_squares(path_moments, np.ones(len(basis), bool))
    rho = float(np.clip(rho, *_INITIAL_RHO_BOUNDS))
    terms = autoregression.precision_terms(basis)
    precision = autoregression.scaled_precision(terms, rho) / sigma**2
    return {"rho": np.array(rho), "sigma": np.array([sigma])}, precision
