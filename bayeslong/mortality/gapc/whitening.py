"""Coordinates in which the posterior of a state-space model is nearly standard normal.

Near its peak the likelihood is close to Gaussian, with the Fisher information as its precision.
Given the processes' parameters, the drifts and the latent states are Gaussian too, and are written
as their conditional mean plus their conditional sd times a standard coordinate. This is the
centred form where the data are strong and the non-centred one where they are weak, so there is no
funnel in either case. The map is a bijection with a known Jacobian: a poor approximation costs
speed, never correctness.

This module prepares the map's tables, and `unwhitening` applies it.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.autoregression import precision_terms
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.starting_point import StartingPoint


class ParameterLayout(NamedTuple):
    """The blocks of a point, and the fixed matrices of their priors.

    Attributes
    ----------
    static
        Where the static coordinates lie in the point.
    steps
        Where the steps of each factor that follows a random walk lie.
    cohort
        Where the AR(1) coordinates lie: the cohort effects, or the factors of Li-Lee's departures.
    ar_terms : (term, coordinate, coordinate)
        The matrices of which the AR(1) block's precision is a weighted sum, three for each process.
    shocks : (factor, event, step)
        The shocks' regressors.
    jump_positions
        The positions of the years with a jump among the fitted years.
    """

    static: slice
    steps: list[slice]
    cohort: slice
    ar_terms: Floats
    shocks: Floats
    jump_positions: Ints

    @classmethod
    def from_cells(cls, cells: LikelihoodCells) -> Self:
        """Lay out one population's point."""
        predictor = cells.predictor
        blocks = predictor.static_block, predictor.step_blocks, predictor.cohort_block
        shocks = np.multiply.outer(np.eye(predictor.structure.factors)[0], cells.regressors)
        return cls(*blocks, precision_terms(predictor.gamma_basis), shocks, cells.jump_positions)


class WhiteningTables(NamedTuple):
    """The likelihood's information and score for each block of a point, in a diagonal basis.

    The blocks are taken in turn: each factor's steps, the AR(1) block (called `cohort`), and the
    static block. Each is conditioned on the blocks before it, with the later blocks integrated out
    under the starting point's priors. A *mode* is an eigenvector of a block's information. A block
    has as many modes as coordinates, so the same slice selects both.

    Attributes
    ----------
    centre : (coordinate,)
        The starting point.
    information, score : (mode,)
        Each mode's Fisher information, and its score at the centre.
    coupling : (mode, coordinate)
        How much that score falls as an earlier block's coordinate moves from the centre.
    step_modes : (factor, mode, coordinate)
        The modes of each factor's steps.
    cohort_modes, static_modes : (mode, coordinate)
        The modes of the AR(1) block, and of the static block.
    drift_prior : (factor, 2)
        The mean and the precision of each drift's normal prior. A precision of 0 means that the
        drift is not whitened, and is passed to the map as it is.
    cohort_terms : (term, coordinate, coordinate)
        The terms of the AR(1) precision.
    cohort_diagonals : (term, mode)
        The diagonal of each term, in the modes.
    cohort_prior_gradients : (term, mode)
        The product of each term with the centre, in the modes.
    """

    centre: Floats
    information: Floats
    score: Floats
    coupling: Floats
    step_modes: Floats
    cohort_modes: Floats
    static_modes: Floats
    drift_prior: Floats
    cohort_terms: Floats
    cohort_diagonals: Floats
    cohort_prior_gradients: Floats


def eliminate_blocks(
    information: Floats, precision: Floats, blocks: Iterable[slice]
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Integrate blocks out of a Gaussian likelihood one by one, under their independent priors.

    `information` is the likelihood's precision matrix, and `precision` that of the priors.

    Yields
    ------
    block
        The block whose turn it is.
    information : (coordinate, coordinate)
        The information with the blocks so far integrated out, by their Schur complement.
    regression : (block's coordinate, coordinate)
        How much the block's conditional mean falls as each other coordinate rises.
    """
    for block in blocks:
        posterior_precision = information[block, block] + precision[block, block]
        regression = np.linalg.solve(posterior_precision, information[block]).astype(float)
        yield block, information, regression
        information = information - information[:, block] @ regression
        information[:, block] = 0


def whitening_tables(
    layout: ParameterLayout, start: StartingPoint, drift_prior: Floats
) -> WhiteningTables:
    """Prepare the whitening map, by integrating out the blocks from the last to the first.

    `drift_prior` holds the mean and the precision of each factor's drift, as in `WhiteningTables`.
    """
    centre = start.estimate.point
    static, cohort = layout.static, layout.cohort
    gradient = start.estimate.score
    mode_information = np.zeros_like(centre)
    mode_score = np.zeros_like(centre)
    coupling = np.zeros_like(start.precision)
    modes: list[Floats] = []
    blocks = [static, cohort, *reversed(layout.steps)]
    eliminations = eliminate_blocks(start.estimate.information, start.precision, blocks)
    for block, information, regression in eliminations:
        block_information = information[block, block]
        prior_precision = start.precision[block, block]
        posterior_gradient = gradient[block] - prior_precision @ centre[block]
        # Steps keep their lengths. The cohorts' modes are independent at the start's rho, and are
        # taken to be so at any other. The statics' prior is fixed, so theirs have unit precision.
        if block is static:
            metric = block_information + prior_precision
        elif block is cohort:
            metric = prior_precision
        else:
            metric = None
        eigenvalues, eigenvectors = eigh(block_information, metric)
        modes.insert(0, eigenvectors.T)
        mode_information[block] = eigenvalues.clip(min=0)
        mode_score[block] = (
            posterior_gradient if block is static else gradient[block]
        ) @ eigenvectors
        coupling[block] = eigenvectors.T @ information[block]
        coupling[block, block] = 0
        gradient = gradient - posterior_gradient @ regression

    *step_modes, cohort_modes, static_modes = modes
    terms = layout.ar_terms
    tables = {
        "centre": centre,
        "information": mode_information,
        "score": mode_score,
        "coupling": coupling,
        "step_modes": step_modes,
        "cohort_modes": cohort_modes,
        "static_modes": static_modes,
        "drift_prior": drift_prior,
        "cohort_terms": terms,
        "cohort_diagonals": np.vecdot(cohort_modes @ terms, cohort_modes),
        "cohort_prior_gradients": cohort_modes @ terms @ centre[cohort],
    }
    return WhiteningTables(**{name: np.ascontiguousarray(table) for name, table in tables.items()})
