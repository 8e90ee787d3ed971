"""The map from whitened coordinates to a point, as a PyTensor graph. Importing this imports PyMC.

See `whitening` for the idea.
"""

from typing import Any, NamedTuple

from bayeslong.inference.libraries import pt
from bayeslong.mortality.gapc.whitening import WhiteningTables


class UnwhitenedPoint(NamedTuple):
    """The result of the map from whitened coordinates, as PyTensor variables.

    Attributes
    ----------
    point : (coordinate,)
        The predictor's coordinates.
    drifts : (factor,)
        The drift of each random walk.
    log_weight
        Up to a constant, the map's log Jacobian plus the log densities of the steps and of the
        AR(1) block, without that block's normalising constant.
    """

    point: Any
    drifts: Any
    log_weight: Any


def unwhiten(
    tables: WhiteningTables,
    standard: Any,
    drifts: Any,
    cov_root: Any,
    offsets: Any,
    ar_weights: Any,
) -> UnwhitenedPoint:
    """Map whitened coordinates to a point: each factor's steps, the cohorts, and then the statics.

    Each block is its conditional mean, given the blocks before it, plus its conditional sd times
    its whitened coordinates.

    Parameters
    ----------
    tables
        What the data say about each block.
    standard : (coordinate,)
        A whitened coordinate for each entry of the point.
    drifts : (factor,)
        The whitened coordinate of a drift that has a normal prior, or else the drift itself.
    cov_root : (factor, factor)
        The Cholesky factor of `cov`.
    offsets : (step, factor)
        What shocks and jumps add to the steps.
    ar_weights : (term,)
        The weights of the terms of the AR(1) block's precision, or None if that block is empty.
    """
    factors, step_count, _ = tables.step_modes.shape
    static_size = len(tables.static_modes)
    moves: list[Any] = []  # Each finished block, minus its centre.
    innovations: list[Any] = []  # Each finished factor's standard normal innovations, by step.
    factor_drifts = []
    log_weight = 0.0

    def conditional_score(block: slice) -> Any:
        """Return the score of a block's modes, given the moves of the blocks before it."""
        if not moves:
            return tables.score[block]
        is_static = block.start == 0
        end = None if is_static else static_size + len(innovations) * step_count
        return tables.score[block] - tables.coupling[block, static_size:end] @ pt.concatenate(moves)

    for k, modes in enumerate(tables.step_modes):
        block = slice(static_size + k * step_count, static_size + (k + 1) * step_count)
        sd = cov_root[k, k]
        information = tables.information[block]
        drift_loading = modes.sum(axis=1)
        # The steps' mean apart from the drift, given the earlier factors' innovations.
        offset = sum(
            (cov_root[k, j] * earlier for j, earlier in enumerate(innovations)), offsets[:, k]
        )
        evidence = conditional_score(block) + information * (
            modes @ (tables.centre[block] - offset)
        )
        # The share of each mode's prior variance that the data leave.
        variance_share = 1 / (1 + information * sd**2)

        drift = drifts[k]
        prior_mean, prior_precision = tables.drift_prior[k]
        if prior_precision:  # The drift's conditional distribution, with the steps integrated out.
            precision = variance_share @ (drift_loading**2 * information) + prior_precision
            mean = (
                (drift_loading * variance_share) @ evidence + prior_mean * prior_precision
            ) / precision
            drift = mean + drift / pt.sqrt(precision)
            log_weight = log_weight - pt.log(precision) / 2

        mode_means = sd * variance_share * (evidence - information * drift_loading * drift)
        mode_innovations = mode_means + pt.sqrt(variance_share) * standard[block]
        log_weight += (pt.log(variance_share).sum() - mode_innovations @ mode_innovations) / 2
        innovations.append(mode_innovations @ modes)
        moves.append(offset + drift + sd * innovations[k] - tables.centre[block])
        factor_drifts.append(drift)

    if len(tables.cohort_modes):
        block = slice(static_size + factors * step_count, None)
        gradient = conditional_score(block) - ar_weights @ tables.cohort_prior_gradients
        precisions = tables.information[block] + ar_weights @ tables.cohort_diagonals
        mode_moves = gradient / precisions + standard[block] / pt.sqrt(precisions)
        moves.append(mode_moves @ tables.cohort_modes)
        effects = tables.centre[block] + moves[-1]
        terms = tables.cohort_terms
        terms_times_effects = (terms.reshape(-1, terms.shape[2]) @ effects).reshape(terms.shape[:2])
        quadratic_forms = terms_times_effects @ effects
        log_weight -= (pt.log(precisions).sum() + ar_weights @ quadratic_forms) / 2

    static_score = conditional_score(slice(0, static_size))
    static_move = (static_score + standard[:static_size]) @ tables.static_modes
    point = tables.centre + pt.concatenate([static_move, *moves])
    return UnwhitenedPoint(point, pt.stack(factor_drifts), log_weight)
