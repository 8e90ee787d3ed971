"""The latent effects of the model of improvements, and the approximation that whitens them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.apci.jumps import PastJumps
from bayeslong.mortality.gapc.apci.loadings import Loadings, loadings_for
from bayeslong.mortality.gapc.apci.options import ImprovementOptions
from bayeslong.mortality.gapc.apci.priors import (
    MEDIAN_JUMP_SIZE,
    MEDIAN_SDS,
    Series,
    age_effect_prior,
)
from bayeslong.mortality.gapc.apci.whitening import BlockModes, LatentBlock, find_modes, unwhiten
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fisher_scoring import ScoringResult, initial_point, maximise
from bayeslong.mortality.gapc.predictor import Predictor

# The correlation between populations at which the whitening's modes are found.
_REFERENCE_CORRELATION = 0.7
#: The `jump_fade` at which they are found.
REFERENCE_FADE = 0.4
_SCORING_ITERATIONS = 8


class Whitening(NamedTuple):
    """The Gaussian approximation of the posterior of the latent effects.

    Attributes
    ----------
    modes
        Those of each factor's steps, of the cohort effects, of the age effects, and of the excess
        in any jump years.
    excess : (population, jump, factor)
        The approximation's mean of that excess.
    noise
        Each population's estimate of the likelihood's own parameter.
    """

    modes: list[BlockModes]
    excess: Floats
    noise: list[float]


@dataclass(frozen=True, eq=False)
class LatentEffects:
    """The age effects, the factors' steps and the cohort effects of one or several populations.

    A *point* holds each population's coordinates of the `predictor` end to end, with the steps
    apart from any jumps. Then it holds each population's (jump, factor) excess in the jump years.

    Attributes
    ----------
    options
        The model's options.
    predictor
        The model's terms on the ages and years, which all the populations share.
    population_count
        The number of populations.
    jump_positions
        The positions of the years with a jump among the predictor's years.
    """

    options: ImprovementOptions
    predictor: Predictor
    population_count: int
    jump_positions: Ints

    @property
    def loadings(self) -> Loadings:
        """The loadings of the period factors."""
        return loadings_for(self.options.taper)

    @property
    def periods(self) -> Series:
        """The series of the period factors."""
        return Series.of_periods(self.options)

    @property
    def cohorts(self) -> Series:
        """The series of the cohort effect."""
        return Series.of_cohorts()

    @property
    def past_drift(self) -> Floats:
        """The (factor,) drift about which that of the fitted years wanders."""
        return np.log1p(-self.options.long_term_rate) * self.loadings.taper

    @cached_property
    def steps_to_gamma(self) -> Floats:
        """The (cohort, step) matrix that turns steps into a cohort effect that sums to 0."""
        count = len(self.predictor.births)
        path = np.tri(count, count - 1, -1)
        return path - path.mean(axis=0)

    @property
    def jumps(self) -> PastJumps:
        """The years with a jump."""
        return PastJumps(self.jump_positions, len(self.predictor.years), self.loadings.constant)

    def approximate(self, populations: Sequence[LikelihoodCells]) -> Whitening:
        """Approximate the likelihood near its penalised maximum, and find the whitening's modes."""
        estimates = [self._penalised_fit(cells) for cells in populations]
        information = block_diag(*(estimate.information for estimate in estimates))
        mean = self._prior_mean
        score = np.hstack([x.score + x.information @ (x.point - mean) for x in estimates])
        steps = np.hstack([self._indices(block) for block in self.predictor.step_blocks])

        # The likelihood sees a point's excess through the steps that it adds.
        excess_shape = self.population_count, len(self.jumps), self.loadings.factors
        excess_steps = np.diff(self.jumps.shares_of_excess(REFERENCE_FADE), axis=0)
        by_population, by_factor = np.eye(excess_shape[0]), np.eye(excess_shape[2])
        effects = np.einsum("kl,pq,sj->kpsqjl", by_factor, by_population, excess_steps)
        design = np.eye(len(score), len(score) + math.prod(excess_shape))
        design[steps, len(score) :] = effects.reshape(len(steps), -1)
        blocks = self._blocks
        if len(self.jumps):
            blocks = [*blocks, self._excess_block(np.arange(len(score), design.shape[1]))]
        modes = find_modes(blocks, design.T @ information @ design, score @ design, steps)

        weights = [block.reference_weights for block in blocks]
        means, _ = unwhiten(modes, np.zeros(design.shape[1]), weights, None, np)
        excess = means[-1].reshape(excess_shape) if len(self.jumps) else np.zeros(excess_shape)
        return Whitening(modes, excess, [estimate.noise for estimate in estimates])

    def _penalised_fit(self, cells: LikelihoodCells) -> ScoringResult:
        """Fit one population's predictor, penalised by the prior at its medians."""
        mean = self._prior_mean
        precision = np.zeros((len(mean), len(mean)))
        for block in replace(self, population_count=1)._blocks:
            precision[np.ix_(block.indices, block.indices)] = block.reference_precision
        point = mean.copy()
        point[self.predictor.static_block] = initial_point(cells)[self.predictor.static_block]
        return maximise(cells, point, precision, _SCORING_ITERATIONS, mean)

    def _excess_block(self, indices: Ints) -> LatentBlock:
        """Return the block of the excess in the jump years, with a prior that is wide enough."""
        cov = self.jumps.covariance(2 * MEDIAN_JUMP_SIZE)
        terms = block_diag(*[cov] * (self.population_count * len(self.jumps)))[None]
        return LatentBlock(indices, terms, np.ones(1))

    @property
    def _prior_mean(self) -> Floats:
        """The prior mean of one population's coordinates, without any jumps."""
        predictor = self.predictor
        alpha, _ = age_effect_prior(predictor.ages)
        steps = self.past_drift.repeat(len(predictor.years) - 1)
        return np.concatenate([alpha, steps, np.zeros(predictor.gamma_basis.shape[1])])

    @cached_property
    def _blocks(self) -> list[LatentBlock]:
        """Each factor's steps, the cohort effects and the age effects, of all the populations."""
        predictor = self.predictor
        patterns = self.periods.step_patterns(len(predictor.years) - 1)
        period_covs = self._reference_covariances(self.periods)
        blocks = [
            self._series_block(where, patterns, covs)
            for where, covs in zip(predictor.step_blocks, period_covs, strict=True)
        ]

        to_coordinates = predictor.gamma_basis.T @ self.steps_to_gamma
        patterns = self.cohorts.step_patterns(len(predictor.births) - 1)
        patterns = to_coordinates @ patterns @ to_coordinates.T
        (cohort_covs,) = self._reference_covariances(self.cohorts)
        blocks.append(self._series_block(predictor.cohort_block, patterns, cohort_covs))

        root = np.linalg.inv(age_effect_prior(predictor.ages)[1])
        cov = np.kron(np.eye(self.population_count), root @ root.T).astype(float)
        return [*blocks, LatentBlock(self._indices(predictor.static_block), cov[None], np.ones(1))]

    def _series_block(self, where: slice, patterns: Floats, covs: Floats) -> LatentBlock:
        """Return one series' block, whose weights are its (3, population, population) `covs`."""
        count = self.population_count
        units = np.eye(count**2).reshape(-1, count, count)
        terms = np.array([np.kron(unit, pattern) for pattern in patterns for unit in units])
        return LatentBlock(self._indices(where), terms, covs.ravel())

    def _reference_covariances(self, series: Series) -> Any:
        """Return the covariances of some series' parts at the prior medians."""
        identity = np.eye(self.population_count)
        sds = {name: np.full(len(identity), median) for name, median in MEDIAN_SDS.items()}
        correlation = _REFERENCE_CORRELATION + (1 - _REFERENCE_CORRELATION) * identity
        return series.covariances(sds, correlation)

    def _indices(self, where: slice) -> Ints:
        """Return the positions in a point of a slice of every population's coordinates."""
        own = np.arange(self.predictor.cohort_block.stop)
        return np.hstack([own[where] + i * len(own) for i in range(self.population_count)])
