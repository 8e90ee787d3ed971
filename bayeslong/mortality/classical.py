"""The textbook point fit: maximum likelihood, then moments of the factors' increments."""

import numpy as np

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Floats
from bayeslong.mortality.cells import Cells
from bayeslong.mortality.scoring import Estimate, Penalty, crude_point, maximise


def maximum_likelihood(cells: Cells) -> Estimate:
    """Fit the predictor. Under the Gaussian likelihood this is least squares, or the SVD."""
    predictor, rate = cells.predictor, cells.likelihood.rate
    margins = [("years", predictor.years[cells.year])]
    if predictor.structure.age_effect:
        margins.append(("ages", predictor.ages[cells.age]))
    for name, labels in margins:
        if (empty := np.setdiff1d(labels, labels[rate > 0])).size:
            raise InputError(
                f"nobody died at all in the {name[:-1]} range {spans(empty.tolist())}, so the "
                f"likelihood has no maximum; narrow '{name}', or use method = 'bayesian'"
            )
    return maximise(cells, crude_point(cells), Penalty())


def point_parameters(cells: Cells, estimate: Estimate) -> dict[str, Floats]:
    """Name the parameters of a point fit, and add the random walk's drift and covariance.

    An increment over g years has mean g drift and covariance g cov, which bridges years without
    data. The factors in those years are set to their expectation under the walk.
    """
    statics, kappas = cells.predictor.unpack(estimate.point)
    years, known = cells.predictor.years, cells.informative_years
    kappa, dates = np.array(kappas).T[known], years[known]
    drift = (kappa[-1] - kappa[0]) / (dates[-1] - dates[0])
    gaps = np.diff(dates)[:, None]
    surprises = (np.diff(kappa, axis=0) - gaps * drift) / np.sqrt(gaps)
    detrended = kappa - np.outer(dates, drift)
    history = np.array([np.interp(years, dates, k) for k in detrended.T]).T + np.outer(years, drift)
    if "alpha" in statics:
        offset = history.mean(axis=0)
        shifted = cells.predictor.surface(statics, list(offset[:, None]))
        statics["alpha"], history = shifted[:, 0], history - offset
    named = {
        **statics,
        "kappa_history": history,
        "drift": drift,
        "cov": surprises.T @ surprises / (len(gaps) - 1),
    }
    if cells.likelihood.noise_name:
        named[cells.likelihood.noise_name] = np.array(estimate.noise)
    return named
