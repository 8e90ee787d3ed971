"""A linear Gaussian state space with unknown parameters, and its two fits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.progress import progress_bar
from bayeslong.core.types import Floats
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.estimator import Fit
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample

if TYPE_CHECKING:
    from bayeslong.inference.kalman import System

Values = Mapping[str, Any]

# Two searches whose log-likelihoods differ by less than this have found the same peak.
_SAME_PEAK = 0.5
_SEARCH = {"maxiter": 400, "maxfun": 20_000, "ftol": 1e-11, "eps": 1e-6, "maxcor": 30}
_IMPOSSIBLE = 1e12


class Unknown(NamedTuple):
    """A parameter's default `prior`, its `shape`, and the range that maximum likelihood searches.

    If `low` is above zero the parameter must be positive, and is searched on a log scale.
    """

    prior: Prior
    low: float
    high: float
    shape: tuple[int, ...] = ()

    def scaled(self, value: Any) -> Floats:
        """Return a value as a vector on the scale of the search."""
        value = np.broadcast_to(value, self.shape).clip(self.low, self.high).ravel()
        return np.log(value) if self.low > 0 else value / self._unit

    def unscaled(self, point: Floats) -> Floats:
        """Undo `scaled`."""
        return (np.exp(point) if self.low > 0 else point * self._unit).reshape(self.shape)

    @property
    def _unit(self) -> float:
        return (self.high - self.low) / 10


class Peak(NamedTuple):
    """The best of several searches, with the `criteria`, `problems` and `notes` of a fit."""

    values: dict[str, Floats]
    criteria: dict[str, float]
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def draws(self) -> dict[str, Floats]:
        """The values as one draw of one chain."""
        return {name: value[None, None] for name, value in self.values.items()}

    def recorded_in(self, fit: Fit, subject: str) -> Fit:
        """Add the search's criteria and cautions to the fit of some `subject`."""
        checks, criteria = Diagnostics(problems=self.problems), fit.criteria | self.criteria
        notes = (f"The classical fit of {subject} {note}." for note in self.notes)
        return replace(fit, diagnostics=checks, criteria=criteria, notes=(*fit.notes, *notes))


@dataclass(frozen=True, eq=False)
class StateSpace:
    """A `system`, made from named values by NumPy or PyTensor, and `starts` for its `unknowns`."""

    system: Callable[[Values, Any], "System"]
    unknowns: Mapping[str, Unknown]
    starts: Sequence[Values]

    def maximise(self) -> Peak:
        """Maximise the likelihood from each start, and keep the best."""
        from scipy.optimize import minimize

        ranges = [{name: u[end] for name, u in self.unknowns.items()} for end in (1, 2)]
        bounds = np.column_stack([self._point(end) for end in ranges])
        searches = [
            minimize(self._loss, self._point(x), method="L-BFGS-B", bounds=bounds, options=_SEARCH)
            for x in self.starts
        ]
        best = min(searches, key=lambda search: search.fun)
        if best.fun >= _IMPOSSIBLE:
            raise InputError("the likelihood is not finite at any start; check the data")
        values = self._values(best.x)
        agreeing = sum(search.fun < best.fun + _SAME_PEAK for search in searches)
        count, cells = len(best.x), int(np.isfinite(self.system(values, np).observed).sum())
        criteria = {
            "cells": cells,
            "parameters": count,
            "log_likelihood": -float(best.fun),
            "aic": 2 * float(best.fun + count),
            "bic": float(2 * best.fun + count * np.log(cells)),
            "starts": len(searches),
            "starts_at_peak": int(agreeing),
        }
        settled = best.success or agreeing > 1
        problems = () if settled else ("the search for the likelihood's maximum did not converge",)
        ends = np.abs(bounds - best.x[:, None]).min(axis=1) < 1e-6
        stuck = [name for name, at in self._split(ends).items() if at.any()]
        notes = [f"ended at a bound of {', '.join(stuck)}"] * bool(stuck)
        if agreeing == 1:
            notes.append("found its maximum from one start only, so a higher one may exist")
        return Peak(values, criteria, problems, tuple(notes))

    def build(self, priors: Mapping[str, Prior]) -> Any:
        """Return the `pm.Model`. It holds the parameters alone, as the filter holds the states."""
        from bayeslong.inference import linear_model

        return linear_model.build(self, priors)

    def sample(
        self, priors: Mapping[str, Prior], run: Sampling, *, jitter: Sequence[str], progress: bool
    ) -> tuple[dict[str, Floats], xr.Dataset]:
        """Return (chain, draw, ...) values and the sampler's statistics, from the highest peak."""
        model = self.build(priors)
        with progress_bar("Finding a start", show=progress):
            start = self.maximise().values
        trace, statistics = sample(
            model, run, start=start, jitter=jitter, progress=progress, correlated=True
        )
        return {name: trace[name].to_numpy() for name in self.unknowns}, statistics

    def states(self, draws: Values, seed: int, keep: Callable[["System", Floats], Any]) -> Floats:
        """Draw the states given each of some (chain, draw, ...) values; stack what `keep` returns.

        A single draw is a point estimate, and gets the states' mean.
        """
        shape = np.shape(draws[next(iter(self.unknowns))])[:2]
        rng, kept = np.random.default_rng([seed, len(self.unknowns)]), []
        for at in np.ndindex(shape):
            system = self.system({name: draws[name][at] for name in self.unknowns}, np)
            kept.append(keep(system, system.smoothed() if shape == (1, 1) else system.draw(rng)))
        return np.reshape(kept, (*shape, *np.shape(kept[0])))

    def _loss(self, point: Floats) -> float:
        with np.errstate(all="ignore"):
            loss = -self.system(self._values(point), np).log_likelihood()
        return loss if abs(loss) < _IMPOSSIBLE else _IMPOSSIBLE

    def _point(self, values: Values) -> Floats:
        return np.hstack([unknown.scaled(values[name]) for name, unknown in self.unknowns.items()])

    def _values(self, point: Floats) -> dict[str, Floats]:
        return {name: self.unknowns[name].unscaled(x) for name, x in self._split(point).items()}

    def _split(self, point: Any) -> dict[str, Any]:
        ends = np.cumsum([np.prod(unknown.shape, dtype=int) for unknown in self.unknowns.values()])
        return dict(zip(self.unknowns, np.split(point, ends[:-1]), strict=True))
