"""Coordinates in which the latent effects of the model of improvements are nearly standard normal.

The method is that of `gapc.whitening`: each block of effects is written as its conditional mean,
given the blocks before it, plus its conditional sd times a standard coordinate. Here a block's
prior covariance is a weighted sum of fixed matrices, and the weights are the variances of the
series' parts. A *mode* of a block is a direction that is independent of the others under both the
likelihood and the prior at some reference weights. At any other weights each mode gets its own
prior variance, and is still taken to be independent. That costs only speed, since the map's
Jacobian is exact.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.whitening import eliminate_blocks


class LatentBlock(NamedTuple):
    """Coordinates of a point that have a normal prior of their own.

    Attributes
    ----------
    indices : (coordinate,)
        Where they lie in the point.
    terms : (term, coordinate, coordinate)
        The matrices of which their prior covariance is a weighted sum.
    reference_weights : (term,)
        Typical weights of the terms.
    """

    indices: Ints
    terms: Floats
    reference_weights: Floats

    @property
    def reference_precision(self) -> Floats:
        """The prior precision at the reference weights."""
        return np.linalg.inv(np.tensordot(self.reference_weights, self.terms, axes=1)).astype(float)


class BlockModes(NamedTuple):
    """What the data and the prior say of one block's modes, with the later blocks integrated out.

    Attributes
    ----------
    modes : (mode, coordinate)
        The change in the block's coordinates for a unit of each mode.
    variance_terms : (mode, term)
        Each mode's prior variance for a unit weight on each term.
    information, score : (mode,)
        The Fisher information, and the score where all effects are at their prior mean.
    coupling : (mode, earlier mode)
        How much that score falls for a unit of each mode of the earlier blocks.
    shift_coupling : (mode, shift)
        How much it falls for a unit of each shift of the prior mean.
    """

    modes: Floats
    variance_terms: Floats
    information: Floats
    score: Floats
    coupling: Floats
    shift_coupling: Floats


def find_modes(
    blocks: Sequence[LatentBlock], information: Floats, score: Floats, shifted: Ints
) -> list[BlockModes]:
    """Prepare the whitening map of some blocks, which together make up a point.

    Parameters
    ----------
    blocks
        The blocks, in the order in which each is conditioned on those before it.
    information, score
        The Gaussian approximation of the likelihood: its precision, and its gradient at the
        point's prior mean.
    shifted
        The coordinates of the point whose prior mean depends on other parameters.
    """
    order = np.concatenate([block.indices for block in blocks])
    edges = np.cumsum([0, *(len(block.indices) for block in blocks)])
    slices = [slice(start, stop) for start, stop in pairwise(edges)]
    precisions = [block.reference_precision for block in blocks]
    bases: list[Floats] = []
    by_block: list[BlockModes] = []
    # The score, and how it falls with each shift, are reduced along with the information.
    scores = np.column_stack([score, information[:, shifted]])[order]
    eliminations = eliminate_blocks(
        information[np.ix_(order, order)], block_diag(*precisions), slices[::-1]
    )
    for where, reduced_information, regression in eliminations:
        position = slices.index(where)
        eigenvalues, vectors = eigh(reduced_information[where, where], precisions[position])
        duals = vectors.T @ precisions[position]
        mode_scores = vectors.T @ scores[where]
        bases.insert(0, vectors)
        modes = BlockModes(
            modes=vectors.T.copy(),
            variance_terms=np.vecdot(duals @ blocks[position].terms, duals).T.copy(),
            information=eigenvalues.clip(min=0),
            score=mode_scores[:, 0].copy(),
            coupling=vectors.T @ reduced_information[where, : where.start],
            shift_coupling=mode_scores[:, 1:].copy(),
        )
        by_block.insert(0, modes)
        scores = scores - regression.T @ scores[where]
    # So far each coupling is with the earlier coordinates, and not with their modes.
    basis = block_diag(*bases)
    return [
        modes._replace(coupling=modes.coupling @ basis[: where.start, : where.start])
        for modes, where in zip(by_block, slices, strict=True)
    ]


def unwhiten(
    blocks: Sequence[BlockModes], standard: Any, weights: Sequence[Any], shifts: Any, xp: Any
) -> tuple[list[Any], Any]:
    """Map whitened coordinates to each block's distance from its prior mean.

    Parameters
    ----------
    blocks
        The result of `find_modes`.
    standard : (coordinate,)
        The whitened coordinates, block by block.
    weights
        For each block, the (term,) weights of its prior covariance.
    shifts : (shift,)
        The shifts of the prior mean, or None if there are none.
    xp
        NumPy, or `pytensor.tensor` for variables.

    Returns
    -------
    deviations
        For each block, its (coordinate,) distance from the shifted prior mean.
    log_jacobian
        The log of the map's Jacobian determinant, up to a constant.
    """
    amplitudes: list[Any] = []
    deviations = []
    log_jacobian = 0.0
    for block, block_weights in zip(blocks, weights, strict=True):
        size, start = block.coupling.shape
        score = block.score
        if amplitudes:
            score = score - block.coupling @ xp.concatenate(amplitudes)
        if shifts is not None:
            score = score - block.shift_coupling @ shifts
        precision = block.information + 1 / (block.variance_terms @ block_weights)
        amplitudes.append(score / precision + standard[start : start + size] / xp.sqrt(precision))
        deviations.append(amplitudes[-1] @ block.modes)
        log_jacobian = log_jacobian - xp.log(precision).sum() / 2
    return deviations, log_jacobian
