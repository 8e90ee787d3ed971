"""The map from whitened coordinates to a point, as a PyTensor graph. Importing this imports PyMC.

See `whitening` for the idea.
"""

from typing import Any, NamedTuple

from bayeslong.inference.libraries import pt
from bayeslong.mortality.gapc.whitening import Tables


class Unwhitened(NamedTuple):
    """A `point`, the factors' `drifts`, and a log `weight`.

    Up to a constant that is the log Jacobian plus the log densities of the steps and of the cohort
    effects, short of the latter's normaliser.
    """

    point: Any
    drifts: Any
    weight: Any


def unwhitened(
    tables: Tables, standard: Any, drifts: Any, root: Any, offsets: Any, weights: Any
) -> Unwhitened:
    """Settle each factor's steps in turn, then the cohorts, and then the statics.

    Parameters
    ----------
    tables
        What the data say about each block.
    standard
        A standard coordinate for each entry of the point.
    drifts
        One for each drift that has a normal prior, or else the drift itself.
    root
        The Cholesky factor of `cov`.
    offsets : (step, factor)
        What shocks add to the steps.
    weights
        Those of the terms of the cohorts' precision.
    """
    (factors, count, _), first = tables.step_modes.shape, len(tables.static_modes)
    moves: list[Any] = []
    innovations: list[Any] = []
    found, weight = [], 0.0

    def score(block: slice) -> Any:
        """Return a block's score, less what the moves so far have taken from it."""
        if not moves:
            return tables.score[block]
        end = first + len(innovations) * count if block.start else None
        return tables.score[block] - tables.coupling[block, first:end] @ pt.concatenate(moves)

    for k, modes in enumerate(tables.step_modes):
        own, sd = slice(first + k * count, first + (k + 1) * count), root[k, k]
        strength, level = tables.strength[own], modes.sum(axis=1)
        offset = sum((root[k, j] * each for j, each in enumerate(innovations)), offsets[:, k])
        evidence = score(own) + strength * (modes @ (tables.centre[own] - offset))
        damping = 1 / (
            1 + strength * sd**2
        )  # The share of each mode's prior variance that is left.
        drift, (prior_mean, prior_precision) = drifts[k], tables.drift_prior[k]
        if prior_precision:  # The steps are integrated out.
            precision = damping @ (level**2 * strength) + prior_precision
            mean = ((level * damping) @ evidence + prior_mean * prior_precision) / precision
            drift, weight = mean + drift / pt.sqrt(precision), weight - pt.log(precision) / 2
        shocks = (
            sd * damping * (evidence - strength * level * drift) + pt.sqrt(damping) * standard[own]
        )
        weight += (pt.log(damping).sum() - shocks @ shocks) / 2
        innovations.append(shocks @ modes)
        moves.append(offset + drift + sd * innovations[k] - tables.centre[own])
        found.append(drift)

    if len(tables.cohort_modes):
        own = slice(first + factors * count, None)
        pull = score(own) - weights @ tables.cohort_pulls
        precisions = tables.strength[own] + weights @ tables.cohort_diagonals
        moves.append(
            (pull / precisions + standard[own] / pt.sqrt(precisions)) @ tables.cohort_modes
        )
        effects, terms = tables.centre[own] + moves[-1], tables.cohort_terms
        products = (terms.reshape(-1, terms.shape[2]) @ effects).reshape(terms.shape[:2]) @ effects
        weight -= (pt.log(precisions).sum() + weights @ products) / 2

    statics = (score(slice(0, first)) + standard[:first]) @ tables.static_modes
    return Unwhitened(tables.centre + pt.concatenate([statics, *moves]), pt.stack(found), weight)
