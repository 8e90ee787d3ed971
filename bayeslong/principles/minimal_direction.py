"""The direction of the smallest market price of risk that reprices some quotes.

With fewer quotes than risks, many prices of risk reprice the quotes. Measured in standard
deviations, the shortest of them is the constant change of drift with the least relative entropy,
and no rotation of the innovations changes its prices. At the solution, the price of risk is a
combination of the quotes' gradients. So each Gauss-Newton step here finds the gradients, and moves
to the point in their span at which the linearised quotes are repriced.

In a pool of draws, each draw has its own gradients, and so its own direction. The draws share the
length of the price of risk, as they do in a model with one factor. A direction that they shared
would depend on the order of the factors, because each draw has a Cholesky factor of its own.

Among the array axes here, a *member* is a draw within its batch, a *source* is an independent
source of risk, and a *risk* is an entry of the model's own price of risk.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.calibration import market_of_batches, weighted_errors

#: Returns some dynamics under a (draw, risk) market price of risk.
ChangeOfMeasure = Callable[[Dynamics, Floats], Dynamics]

# A gradient points nearly the same way on every path, so a few paths give its direction.
_GRADIENT_PATHS = 64
_MAX_STEPS = 20
# The next three are in standard deviations a year.
_MAX_STEP_LENGTH = 2.0
_TOLERANCE = 5e-3
_DIFFERENCE_STEP = 1e-6
# A smaller singular value, relative to the largest, is the error of the finite differences.
_RANK_TOLERANCE = 1e-5


def minimal_directions(
    change_measure: ChangeOfMeasure,
    distribution: PathDistribution,
    market: Market,
    unit_prices: Floats,
) -> tuple[Floats, Bools]:
    """Find, in each draw, the directions that span the smallest price of risk.

    Parameters
    ----------
    change_measure
        Applies a price of risk to some dynamics.
    distribution, market
        The draws, and quotes that are fewer than the sources of risk.
    unit_prices : (draw, source, risk)
        The price of risk of one standard deviation in each independent source of risk.

    Returns
    -------
    directions : (draw, quote, risk)
        Prices of risk of one standard deviation each, at right angles to each other.
    converged : (batch,)
        Whether the search for them converged.
    """
    coarse = distribution.thinned(_GRADIENT_PATHS)
    axes, converged, has_gradients = _gauss_newton(
        change_measure, distribution, coarse, market, unit_prices
    )
    # A few paths may all miss an option's strike, so those batches are tried again on all paths.
    failed = np.flatnonzero(~(converged & has_gradients))
    has_more_paths = coarse is not distribution
    if failed.size and has_more_paths and not all(map(distribution.is_exact, market.claims)):
        subset = distribution.take(failed)
        draws = distribution.draws_of(failed)
        axes[draws], converged[failed], _ = _gauss_newton(
            change_measure, subset, subset, market_of_batches(market, failed), unit_prices[draws]
        )
    return axes @ unit_prices, converged


def _gauss_newton(
    change_measure: ChangeOfMeasure,
    distribution: PathDistribution,
    coarse: PathDistribution,
    market: Market,
    unit_prices: Floats,
) -> tuple[Floats, Bools, Bools]:
    """Step towards the smallest price of risk, on the `coarse` subset of a distribution's paths.

    The quoted prices are first shifted by the sampling error of those paths. Each batch stops once
    its own step is short.

    Returns
    -------
    axes : (draw, quote, source)
        Orthonormal rows that span the quotes' gradients at the last step.
    converged : (batch,)
        Whether the steps converged.
    has_gradients : (batch,)
        Whether every quote has a non-zero gradient in every draw.
    """
    quote_count, source_count = len(market), unit_prices.shape[1]
    sampling_error = coarse.mean(market.claims) - distribution.mean(market.claims)
    market = replace(market, prices=market.prices + sampling_error)
    shape = distribution.batch_count, distribution.batch_size
    point = np.zeros((*shape, source_count))
    axes = np.zeros((*shape, quote_count, source_count))
    converged = np.zeros(distribution.batch_count, dtype=bool)
    has_gradients = np.zeros(distribution.batch_count, dtype=bool)
    active = np.arange(distribution.batch_count)
    for _ in range(_MAX_STEPS):
        errors, gradients = _errors_and_gradients(
            change_measure,
            coarse.take(active),
            market_of_batches(market, active),
            unit_prices[distribution.draws_of(active)],
            point[active],
        )
        axes[active] = _orthonormalise(gradients)
        step = _linearised_root(axes[active], errors, gradients, point[active]) - point[active]
        length = np.linalg.norm(step, axis=-1).max(axis=1)
        damping = _MAX_STEP_LENGTH / length.clip(min=_MAX_STEP_LENGTH)
        point[active] += step * damping[:, None, None]
        converged[active] = length < _TOLERANCE
        has_gradients[active] = np.all(np.any(gradients, axis=-1), axis=(1, 2))
        active = active[length >= _TOLERANCE]
        if not active.size:
            break
    return axes.reshape(-1, quote_count, source_count), converged, has_gradients


def _errors_and_gradients(
    change_measure: ChangeOfMeasure,
    distribution: PathDistribution,
    market: Market,
    unit_prices: Floats,
    point: Floats,
) -> tuple[Floats, Floats]:
    """Linearise each draw's pricing errors about a (batch, member, source) price of risk.

    Return the (batch, member, quote) weighted errors, and their (batch, member, quote, source)
    forward differences.
    """
    unpooled = replace(distribution, batch_size=1)
    unpooled_market = replace(market, prices=distribution.by_draw(market.prices.T).T)

    def errors_at(trial: Floats) -> Floats:
        price_of_risk = np.einsum("ds,dsr->dr", trial.reshape(len(unit_prices), -1), unit_prices)
        measure = Measure(change_measure(distribution.dynamics, price_of_risk))
        errors = weighted_errors(unpooled_market, unpooled.mean(market.claims, measure))
        return errors.reshape(distribution.batch_count, distribution.batch_size, -1)

    errors = errors_at(point)
    bumped = [errors_at(point + _DIFFERENCE_STEP * unit) for unit in np.eye(unit_prices.shape[1])]
    gradients = (np.stack(bumped, axis=-1) - errors[..., None]) / _DIFFERENCE_STEP
    return errors, np.nan_to_num(gradients, posinf=0, neginf=0)


def _orthonormalise(gradients: Floats) -> Floats:
    """Return orthonormal rows that span each draw's (batch, member, quote, source) gradients.

    The gradients are first made orthonormal on average over a batch, and then each draw takes the
    nearest orthonormal rows. A row thus means the same in all the batch's draws, and neither the
    quotes' order nor their sizes matter. Rows that the gradients cannot fill are left at zero.
    """
    lengths = np.sqrt(np.mean(gradients**2, axis=(1, 3), keepdims=True))
    scaled = gradients / lengths.clip(min=1e-300)
    eigenvalues, eigenvectors = np.linalg.eigh(np.mean(scaled @ scaled.mT, axis=1))
    is_significant = eigenvalues > _RANK_TOLERANCE**2 * eigenvalues[:, -1:]
    whitening = eigenvectors / np.sqrt(np.where(is_significant, eigenvalues, np.inf))[:, None]
    whitened = whitening.mT[:, None] @ scaled
    left, singular_values, right = np.linalg.svd(whitened, full_matrices=False)
    return np.where(singular_values[..., None, :] > _RANK_TOLERANCE, left, 0) @ right


def _linearised_root(axes: Floats, errors: Floats, gradients: Floats, point: Floats) -> Floats:
    """Return the (batch, member, source) price of risk at which the linearised mean errors are 0.

    It lies in the span of the (batch, member, quote, source) `axes`, with the same coordinates for
    every member of a batch. The `errors` and `gradients` are those at `point`.
    """
    errors_at_origin = np.mean(errors - np.vecdot(gradients, point[:, :, None]), axis=1)
    jacobian = np.mean(gradients @ axes.mT, axis=1)
    row_norms = np.linalg.norm(jacobian, axis=-1).clip(min=1e-300)
    inverse = np.linalg.pinv(jacobian / row_norms[..., None], rtol=_RANK_TOLERANCE)
    coordinates = -np.vecdot(inverse, (errors_at_origin / row_norms)[:, None])
    return np.einsum("bq,bmqs->bms", coordinates, axes)
