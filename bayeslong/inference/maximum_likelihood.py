"""Maximum likelihood within bounds, by a search from each of several starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.estimator import Fit
from bayeslong.inference.parameter_spec import ParameterSpec, Values

# Two searches whose log-likelihoods differ by less than this have found the same maximum.
_SAME_MAXIMUM = 0.5
_AT_BOUND = 1e-6
_SEARCH_OPTIONS = {"maxiter": 400, "maxfun": 20_000, "ftol": 1e-11, "eps": 1e-6, "maxcor": 30}
# The optimiser needs a finite loss where the likelihood is zero or undefined.
_IMPOSSIBLE_LOSS = 1e12


class MaximumLikelihoodFit(NamedTuple):
    """The result of a search for the likelihood's maximum.

    `values` are the best parameters, and `criteria` include the log-likelihood, AIC and BIC.
    `problems` make the fit a poor one, and `notes` only caution the user. Each note is a phrase
    that completes "The classical fit of ...".
    """

    values: dict[str, Floats]
    criteria: dict[str, float]
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def draws(self) -> dict[str, Floats]:
        """The estimates as (chain, draw, ...) arrays, with one draw of one chain."""
        return {name: value[None, None] for name, value in self.values.items()}

    def add_to_fit(self, fit: Fit, subject: str) -> Fit:
        """Return a copy of `fit` with this search's criteria and notes added.

        The search's problems replace the fit's diagnostics. `subject` is what the notes say was
        fitted, such as "the curve".
        """
        notes = [f"The classical fit of {subject} {note}." for note in self.notes]
        return replace(
            fit,
            diagnostics=Diagnostics(problems=self.problems),
            criteria=fit.criteria | self.criteria,
            notes=(*fit.notes, *notes),
        )


def maximise_likelihood(
    log_likelihood: Callable[[Values], float],
    parameters: Mapping[str, ParameterSpec],
    starts: Sequence[Values],
    cells: int,
) -> MaximumLikelihoodFit:
    """Maximise a log-likelihood from each start, and return the best result.

    `cells` is the number of observations, for the BIC. Raise `InputError` if no search finds a
    finite likelihood.
    """
    from scipy.optimize import minimize

    def loss(point: Floats) -> float:
        with np.errstate(all="ignore"):
            value = -log_likelihood(_to_values(parameters, point))
        return value if abs(value) < _IMPOSSIBLE_LOSS else _IMPOSSIBLE_LOSS

    lowest = _to_point(parameters, {name: spec.low for name, spec in parameters.items()})
    highest = _to_point(parameters, {name: spec.high for name, spec in parameters.items()})
    bounds = np.column_stack([lowest, highest])
    points = [_to_point(parameters, start) for start in starts]
    searches = [
        minimize(loss, point, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS)
        for point in points
    ]
    best = min(searches, key=lambda search: search.fun)
    if best.fun >= _IMPOSSIBLE_LOSS or not np.isfinite(best.x).all():
        raise InputError("the likelihood is not finite at any start; check the data")

    agreeing = sum(search.fun < best.fun + _SAME_MAXIMUM for search in searches)
    parameter_count = len(best.x)
    criteria = {
        "cells": cells,
        "parameters": parameter_count,
        "log_likelihood": -float(best.fun),
        "aic": 2 * float(best.fun + parameter_count),
        "bic": float(2 * best.fun + parameter_count * np.log(cells)),
        "starts": len(searches),
        "starts_at_peak": int(agreeing),
    }
    problems, notes = [], []
    if not best.success and agreeing == 1:
        problems.append("the search for the likelihood's maximum did not converge")
    is_at_bound = np.abs(bounds - best.x[:, None]).min(axis=1) < _AT_BOUND
    if is_at_bound.any():
        names = [name for name, flags in _split(parameters, is_at_bound).items() if flags.any()]
        notes.append(f"ended at a bound of {', '.join(names)}")
    if agreeing == 1:
        notes.append("found its maximum from one start only, so a higher one may exist")
    values = _to_values(parameters, best.x)
    return MaximumLikelihoodFit(values, criteria, tuple(problems), tuple(notes))


def _to_point(parameters: Mapping[str, ParameterSpec], values: Values) -> Floats:
    """Join the values of all parameters into the optimiser's one vector."""
    return np.hstack([spec.to_search_scale(values[name]) for name, spec in parameters.items()])


def _to_values(parameters: Mapping[str, ParameterSpec], point: Floats) -> dict[str, Floats]:
    """Return the value of each parameter at a `point` of the optimiser."""
    vectors = _split(parameters, point)
    return {name: spec.from_search_scale(vectors[name]) for name, spec in parameters.items()}


def _split(parameters: Mapping[str, ParameterSpec], vector: Any) -> dict[str, Any]:
    """Cut a vector, laid out like the optimiser's, into the entries of each parameter."""
    ends = np.cumsum([np.prod(spec.shape, dtype=int) for spec in parameters.values()])
    return dict(zip(parameters, np.split(vector, ends[:-1]), strict=True))
