"""The direction of the smallest market price of risk that reprices some quotes.

With fewer quotes than risks, many prices of risk reprice the quotes. Measured in standard
deviations, the shortest of them is the constant change of drift with the least relative entropy,
and no rotation of the innovations changes its prices. At that point it is a combination of the
quotes' gradients. So each Gauss-Newton step here finds the gradients, and moves to the point in
their span at which the linearised quotes are repriced.

In a pool of draws, each draw has its own gradients, and so its own direction. The draws share the
length of the price of risk, as they do in a model with one factor. A direction that they shared
would depend on the order of the factors, because each draw has a Cholesky factor of its own.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.calibration import weighted

#: Returns some dynamics under a (draw, risk) market price of risk.
ChangeOfMeasure = Callable[[Dynamics, Floats], Dynamics]

# A gradient points nearly the same way on every path, so a few paths give its direction.
_GRADIENT_PATHS = 64
_MOST_STEPS = 20
# The next three are in standard deviations a year.
_LONGEST_STEP = 2.0
_TOLERANCE = 5e-3
_BUMP = 1e-6
# A smaller singular value, relative to the largest, is the error of the finite differences.
_NEGLIGIBLE = 1e-5


def minimal_directions(
    change_measure: ChangeOfMeasure, distribution: PathDistribution, market: Market, units: Floats
) -> tuple[Floats, Bools]:
    """Find, in each draw, the directions that span the smallest price of risk.

    Parameters
    ----------
    change_measure
        Applies a price of risk.
    distribution, market
        The draws, and quotes that are fewer than the sources of risk.
    units : (draw, source, risk)
        The price of risk of one standard deviation in each independent source of risk.

    Returns
    -------
    directions : (draw, quote, risk)
        Prices of risk of one standard deviation each, at right angles to each other.
    converged : (batch,)
        Whether the search for them converged.
    """
    few = distribution.thinned(_GRADIENT_PATHS)
    axes, converged, has_gradients = _search(change_measure, distribution, few, market, units)
    # A few paths may all miss an option's strike, so those batches are tried again on all paths.
    again = np.flatnonzero(~(converged & has_gradients))
    if (
        again.size
        and few is not distribution
        and not all(map(distribution.is_exact, market.claims))
    ):
        part, draws = distribution.take(again), distribution.draws_of(again)
        quotes = replace(market, prices=market.prices[:, again])
        axes[draws], converged[again], _ = _search(change_measure, part, part, quotes, units[draws])
    return axes @ units, converged


def _search(
    change_measure: ChangeOfMeasure,
    distribution: PathDistribution,
    sample: PathDistribution,
    market: Market,
    units: Floats,
) -> tuple[Floats, Bools, Bools]:
    """Take Gauss-Newton steps on a `sample` of a distribution's paths. Each batch stops by itself.

    Return the (draw, quote, source) axes, and by batch whether the steps converged and whether
    every quote has a gradient in every draw.
    """
    quotes, sources = len(market), units.shape[1]
    sampling_error = sample.mean(market.claims) - distribution.mean(market.claims)
    market = replace(market, prices=market.prices + sampling_error)
    point = np.zeros((distribution.batch_count, distribution.batch_size, sources))
    axes = np.zeros((distribution.batch_count, distribution.batch_size, quotes, sources))
    converged, has_gradients = np.zeros((2, distribution.batch_count), dtype=bool)
    active = np.arange(distribution.batch_count)
    for _ in range(_MOST_STEPS):
        theirs = replace(market, prices=market.prices[:, active])
        errors, gradients = _linearised(
            change_measure,
            sample.take(active),
            theirs,
            units[distribution.draws_of(active)],
            point[active],
        )
        axes[active] = _orthonormal(gradients)
        step = _root_in_span(axes[active], errors, gradients, point[active]) - point[active]
        length = np.linalg.norm(step, axis=-1).max(axis=1)
        point[active] += step * (_LONGEST_STEP / length.clip(min=_LONGEST_STEP))[:, None, None]
        converged[active] = length < _TOLERANCE
        has_gradients[active] = np.all(np.any(gradients, axis=-1), axis=(1, 2))
        active = active[length >= _TOLERANCE]
        if not active.size:
            break
    return axes.reshape(-1, quotes, sources), converged, has_gradients


def _linearised(
    change_measure: ChangeOfMeasure,
    distribution: PathDistribution,
    market: Market,
    units: Floats,
    point: Floats,
) -> tuple[Floats, Floats]:
    """Return the (batch, member, quote) pricing errors at a point, and their gradients."""
    by_draw = replace(distribution, batch_size=1)
    each_draws_market = replace(market, prices=distribution.by_draw(market.prices.T).T)

    def errors_at(at: Floats) -> Floats:
        price_of_risk = np.einsum("ds,dsr->dr", at.reshape(len(units), -1), units)
        values = by_draw.mean(
            market.claims, Measure(change_measure(distribution.dynamics, price_of_risk))
        )
        return weighted(each_draws_market, values).reshape(
            distribution.batch_count, distribution.batch_size, -1
        )

    errors = errors_at(point)
    bumped = np.stack([errors_at(point + _BUMP * unit) for unit in np.eye(units.shape[1])], axis=-1)
    return errors, np.nan_to_num((bumped - errors[..., None]) / _BUMP, posinf=0, neginf=0)


def _orthonormal(gradients: Floats) -> Floats:
    """Return orthonormal rows that span each draw's (batch, member, quote, source) gradients.

    The gradients are first made orthonormal on average over a batch, and then each draw takes the
    nearest orthonormal rows. A row thus means the same in all the batch's draws, and neither the
    quotes' order nor their sizes matter. Rows that the gradients cannot fill are left at zero.
    """
    lengths = np.sqrt(np.mean(gradients**2, axis=(1, 3), keepdims=True))
    scaled = gradients / lengths.clip(min=1e-300)
    variances, combinations = np.linalg.eigh(np.mean(scaled @ scaled.mT, axis=1))
    is_real = variances > _NEGLIGIBLE**2 * variances[:, -1:]
    whitening = combinations / np.sqrt(np.where(is_real, variances, np.inf))[:, None]
    left, sizes, right = np.linalg.svd(whitening.mT[:, None] @ scaled, full_matrices=False)
    return np.where(sizes[..., None, :] > _NEGLIGIBLE, left, 0) @ right


def _root_in_span(axes: Floats, errors: Floats, gradients: Floats, point: Floats) -> Floats:
    """Return the (batch, member, source) point on some axes whose linearised mean errors are 0."""
    at_origin = np.mean(errors - np.vecdot(gradients, point[:, :, None]), axis=1)
    slopes = np.mean(gradients @ axes.mT, axis=1)
    sizes = np.linalg.norm(slopes, axis=-1).clip(min=1e-300)
    inverse = np.linalg.pinv(slopes / sizes[..., None], rtol=_NEGLIGIBLE)
    coordinates = -np.vecdot(inverse, (at_origin / sizes)[:, None])
    return np.einsum("gq,gmqs->gms", coordinates, axes)
