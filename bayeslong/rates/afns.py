"""The curve `afns`."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, check_names
from bayeslong.data.yields import Yields
from bayeslong.inference.estimator import Estimator
from bayeslong.inference.given import given_arrays
from bayeslong.inference.linear import StateSpace, Values
from bayeslong.inference.sampling import Sampling
from bayeslong.rates import panel
from bayeslong.rates.posterior import REQUIRED, CurvePosterior

_DIMS = {"decay": (), "noise_sd": ("maturity",), "state_history": ("month", "factor")}
_LARGE_ERROR_BP = 25


class AFNS(Estimator[Yields, CurvePosterior]):
    """The arbitrage-free Nelson-Siegel curve with independent factors (Christensen et al., 2011).

    The zero yield is L + S b + C (b - exp(-l T)) - V(T) / T, where b = (1 - exp(-l T)) / (l T) and
    l is the `decay` (Xu, Sherris and Ziveyi, eq. 11). The level, slope and curvature have the
    volatilities `sigma`, and in the real world revert to `theta` at the rates `kappa`.

    Parameters
    ----------
    method
        "bayesian", or "classical" for maximum likelihood as a posterior of one draw.
    priors
        A `Prior` for `decay`, `sigma`, `kappa`, `theta` or `noise_sd`.

    Examples
    --------
    >>> curve = AFNS().from_parameters(state=[0.03, 0, 0], decay=0.5, sigma=[0, 0, 0])
    >>> curve.zero_rates(10).round(6).item()
    0.03
    """

    def build(self, yields: Yields) -> Any:
        """Return the `pm.Model`, to inspect, extend or sample in your own way."""
        return _space(yields).build(self.priors)

    def from_parameters(self, **values: Any) -> CurvePosterior:
        """Make a posterior of one draw from today's `state` (L, S, C), `decay` and `sigma`."""
        check_names(values, REQUIRED)
        arrays = given_arrays(values, REQUIRED)
        for name in ("state", "sigma"):
            if arrays[name].shape != (3,) or np.abs(arrays[name]).max() >= 0.5:
                raise InputError(
                    f"{name!r} should be 3 fractions, such as 0.01 for 1%, for level, slope and "
                    "curvature"
                )
        if arrays["sigma"].min() < 0:
            raise InputError("'sigma' should not be negative")
        if arrays["decay"].ndim or not 0.005 <= arrays["decay"] <= 10:
            raise InputError("'decay' should be one rate a year, from 0.005 to 10")
        return CurvePosterior(self, _labelled({n: x[None, None] for n, x in arrays.items()}))

    def preview(self, yields: Yields) -> CurvePosterior:
        """Return a rough one-draw fit, against which a study is checked before sampling."""
        space = _space(yields)
        start = space.starts[2]
        values = {n: np.broadcast_to(start[n], (1, 1, *u.shape)) for n, u in space.unknowns.items()}
        return self._posterior(yields, values, 0)

    @property
    def _prior_names(self) -> list[str]:
        return list(panel.unknowns(1))

    def _classical_fit(self, yields: Yields) -> CurvePosterior:
        peak = _space(yields).maximise()
        return peak.recorded_in(self._posterior(yields, peak.draws, 0), "the curve")

    def _bayesian_fit(self, yields: Yields, run: Sampling, progress: bool) -> CurvePosterior:
        jitter = ["decay", "sigma", "kappa", "noise_sd"]
        values, statistics = _space(yields).sample(
            self.priors, run, jitter=jitter, progress=progress
        )
        return self._posterior(yields, values, run.seed).judged(statistics)

    def _posterior(self, yields: Yields, values: Values, seed: int) -> CurvePosterior:
        space, table = _space(yields), yields.table
        history = space.states(values, seed, lambda _, states: states)
        draws = _labelled({"state": history[:, :, -1], **values, "state_history": history})
        draws = draws.assign_coords(maturity=table.columns.to_numpy(), month=list(table.index))
        centre = space.system({name: x.mean(axis=(0, 1)) for name, x in values.items()}, np)
        criteria = {"cells": int(table.count().sum()), "log_likelihood": centre.log_likelihood()}
        fit = CurvePosterior(self, draws, yields=yields, criteria=criteria)
        errors = fit.errors()["rmse_bp"]
        poor = (
            f"The curve misses the {errors.idxmax():.3g}-year yield by {errors.max():.0f} basis "
            "points on average. Check that column and its units, or leave it out."
        )
        return replace(fit, notes=(poor,) * int(errors.max() > _LARGE_ERROR_BP))


def _space(yields: Yields) -> StateSpace:
    if not isinstance(yields, Yields):
        raise InputError("fit Yields, as read_yields returns them")
    return panel.state_space(yields.table)


def _labelled(values: Values) -> xr.Dataset:
    dims = {name: ("chain", "draw", *_DIMS.get(name, ("factor",))) for name in values}
    draws = xr.Dataset({name: (dims[name], value) for name, value in values.items()})
    return draws.assign_coords({dim: np.arange(size) for dim, size in draws.sizes.items()})
