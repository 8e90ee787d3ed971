"""Coordinates in which the posterior of a state-space model is nearly standard normal.

Near its peak the likelihood is close to Gaussian, with the Fisher information as its precision.
Given the processes' parameters, the drifts and the latent states are Gaussian too, and are written
as their conditional mean plus their conditional sd times a standard coordinate. This is the
centred form where the data are strong and the non-centred one where they are weak, so there is no
funnel in either case. The map is a bijection with a known Jacobian: a poor approximation costs
speed, never correctness.

This module prepares the map's tables, and `unwhitening` applies it.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigh

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.autoregression import precision_terms
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.start import Start


class ParameterLayout(NamedTuple):
    """Where a point has its `static` coordinates, each walk's `steps`, and its `cohort` block.

    That block holds whatever is AR(1), whose precision is a weighted sum of the `terms`. `shocks`
    are the (factor, event, step) regressors, and `jumped` the positions of the years with a jump.
    """

    static: slice
    steps: list[slice]
    cohort: slice
    terms: Floats
    shocks: Floats
    jumped: Ints

    @classmethod
    def of(cls, cells: Cells) -> Self:
        """Lay out one population's point."""
        predictor = cells.predictor
        blocks = predictor.static_block, predictor.step_blocks, predictor.cohort_block
        shocks = np.multiply.outer(np.eye(predictor.structure.factors)[0], cells.regressors)
        return cls(*blocks, precision_terms(predictor.gamma_basis), shocks, cells.jumped)


class Tables(NamedTuple):
    """What the data say about each block of a point, in modes that make that diagonal.

    The blocks are taken in turn: each factor's steps, the cohorts, and the statics. Each is
    conditioned on those before it, with the later ones integrated out under the start's priors.

    Attributes
    ----------
    centre
        The start's point.
    strength, score
        Each mode's information, and its score at the centre.
    coupling : (mode, coordinate)
        What a move of an earlier block from the centre takes from that score.
    step_modes, cohort_modes, static_modes : (..., mode, coordinate)
    drift_prior : (factor, 2)
        The mean and the precision of a normal prior. With a precision of 0 the drift is given.
    cohort_terms, cohort_diagonals, cohort_pulls
        The terms of the AR(1) precision; their diagonals in the modes; and those modes of
        their products with the centre.
    """

    centre: Floats
    strength: Floats
    score: Floats
    coupling: Floats
    step_modes: Floats
    cohort_modes: Floats
    static_modes: Floats
    drift_prior: Floats
    cohort_terms: Floats
    cohort_diagonals: Floats
    cohort_pulls: Floats


def tables(layout: ParameterLayout, start: Start, drift_prior: Floats) -> Tables:
    """Integrate out the blocks from the last to the first."""
    centre, (static, step_blocks, cohort, terms, *_) = start.estimate.point, layout
    information, gradient = start.estimate.information, start.estimate.score
    strength, score, coupling = np.zeros_like(centre), np.zeros_like(centre), 0 * information
    modes: list[Floats] = []
    for block in [static, cohort, *reversed(step_blocks)]:
        own, prior = information[block, block], start.precision[block, block]
        pull = gradient[block] - prior @ centre[block]
        # Steps keep their lengths. The cohorts' modes are independent at the start's rho, and are
        # taken to be so at any other. The statics' prior is fixed, so theirs have unit precision.
        metric = own + prior if block is static else prior if block is cohort else None
        values, vectors = eigh(own, metric)
        modes.insert(0, vectors.T)
        strength[block] = values.clip(min=0)
        score[block] = (pull if block is static else gradient[block]) @ vectors
        coupling[block] = vectors.T @ information[block]

        regression = np.linalg.solve(own + prior, information[block])
        gradient = gradient - pull @ regression
        information = information - information[:, block] @ regression
        information[:, block] = coupling[block, block] = 0

    *steps, cohorts, statics = modes
    diagonals, pulls = np.vecdot(cohorts @ terms, cohorts), cohorts @ terms @ centre[cohort]
    parts = centre, strength, score, coupling, steps, cohorts, statics, drift_prior
    return Tables(*map(np.ascontiguousarray, [*parts, terms, diagonals, pulls]))
