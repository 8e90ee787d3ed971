"""`AFNS`, the arbitrage-free Nelson-Siegel model of the yield curve."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeslong.core.errors import InputError, check_names
from bayeslong.data.yields import Yields
from bayeslong.inference.estimator import Estimator
from bayeslong.inference.given import given_arrays
from bayeslong.inference.linear import StateSpace, Values
from bayeslong.inference.observations import Observations, label_cells
from bayeslong.inference.sampling import Sampling
from bayeslong.rates.posterior import REQUIRED_NAMES, CurvePosterior
from bayeslong.rates.state_space import parameter_specs, yield_state_space

# The dimensions after `chain` and `draw` of each variable that is not by `factor` alone.
_DIMS = {"decay": (), "noise_sd": ("maturity",), "state_history": ("month", "factor")}
# A root mean square error above this many basis points, at any maturity, earns a note.
_LARGE_ERROR_BP = 25


class AFNS(Estimator[Yields, CurvePosterior]):
    """The arbitrage-free Nelson-Siegel curve, with independent level, slope and curvature.

    The continuously compounded zero yield for T years is (Xu, Sherris and Ziveyi, eq. 11)

        L + S b + C (b - exp(-l T)) - V(T) / T,  with b = (1 - exp(-l T)) / (l T)

    where l is the `decay`, and V the convexity that excludes arbitrage. The factors L, S and C
    have the volatilities `sigma`, and in the real world revert to `theta` at the yearly rates
    `kappa`. The yields of each maturity are observed with an error whose sd is `noise_sd`.

    Parameters
    ----------
    method : {"bayesian", "classical"}, default "bayesian"
        "classical" is maximum likelihood, as a posterior of one draw.
    priors : dict of Prior, optional
        Replaces the default prior of any of `decay`, `sigma`, `kappa`, `theta` and `noise_sd`.

    References
    ----------
    Christensen, J. H., Diebold, F. X. and Rudebusch, G. D. (2011). The affine arbitrage-free class
    of Nelson-Siegel term structure models. Journal of Econometrics, 164(1), 4-20.

    Xu, Y., Sherris, M. and Ziveyi, J. (2018). Working Paper 2018/3, ARC Centre of Excellence in
    Population Ageing Research.

    Examples
    --------
    >>> curve = AFNS().from_parameters(state=[0.03, 0, 0], decay=0.5, sigma=[0, 0, 0])
    >>> curve.zero_rates(10).round(6).item()
    0.03
    """

    def build(self, yields: Yields) -> Any:
        """Return the PyMC model of the Bayesian fit, to inspect, extend or sample in your own way.

        Parameters
        ----------
        yields : Yields
            Monthly zero yields, at 3 maturities and in 24 months or more.

        Returns
        -------
        pymc.Model
            Its variables are those that `priors` names. A Kalman filter integrates the factors out.
        """
        return _state_space(yields).build(self.priors)

    def from_parameters(
        self,
        *,
        state: ArrayLike | None = None,
        decay: float | None = None,
        sigma: ArrayLike | None = None,
        **unrecognised: Any,
    ) -> CurvePosterior:
        """Make a posterior of one draw from known parameters, all three of which are required.

        Parameters
        ----------
        state : array_like
            Today's level, slope and curvature, as fractions such as 0.03 for 3%.
        decay : float
            The Nelson-Siegel rate l, from 0.005 to 10 a year.
        sigma : array_like
            The yearly volatilities of the three factors, as fractions.
        **unrecognised
            Any other name is refused, with the nearest known one.

        Returns
        -------
        CurvePosterior
        """
        check_names(unrecognised, REQUIRED_NAMES)
        arguments = {"state": state, "decay": decay, "sigma": sigma}
        given = {name: value for name, value in arguments.items() if value is not None}
        arrays = given_arrays(given, REQUIRED_NAMES)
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
        one_draw = {name: value[None, None] for name, value in arrays.items()}
        return CurvePosterior(self, _label_draws(one_draw))

    def from_draws(self, draws: Any, *, yields: Yields, seed: int = 0) -> CurvePosterior:
        """Make a whole posterior from any sampler's result on `build(yields)`, altered or not.

        Parameters
        ----------
        draws : arviz.InferenceData, xarray.DataTree or xarray.Dataset
            The sampler's result, or its group `posterior`.
        yields : Yields
            The data that the model was built for.
        seed : int, default 0
            The seed with which the factors are drawn, given each draw's parameters.

        Returns
        -------
        CurvePosterior
        """
        return self._from_outside_sampler(draws, yields, seed)

    def observations(self, fit: CurvePosterior, rng: np.random.Generator) -> list[Observations]:
        assert fit.yields is not None
        space = _state_space(fit.yields)
        return [space.observations(space.values_of(fit.draws), _label_yields(fit.yields), rng)]

    def _sample_prior(
        self, yields: Yields, draws: int, seed: int
    ) -> tuple[xr.Dataset, list[Observations]]:
        space = _state_space(yields)
        prior, observations = space.sample_prior(self.priors, _label_yields(yields), draws, seed)
        return prior, [observations]

    def _fit_from_trace(self, yields: Yields, trace: xr.Dataset, seed: int) -> CurvePosterior:
        return self._make_posterior(yields, _state_space(yields).values_of(trace), seed)

    def preview(self, yields: Yields) -> CurvePosterior:
        """Return a posterior of one draw at starting values, to check a study before fitting."""
        space = _state_space(yields)
        start = space.starts[2]  # The start whose decay is the prior's median.
        values = {
            name: np.broadcast_to(start[name], (1, 1, *spec.shape))
            for name, spec in space.parameters.items()
        }
        return self._make_posterior(yields, values, 0)

    @property
    def _prior_names(self) -> list[str]:
        return list(parameter_specs(1))

    def _classical_fit(self, yields: Yields) -> CurvePosterior:
        peak = _state_space(yields).maximise()
        return peak.add_to_fit(self._make_posterior(yields, peak.draws, 0), "the curve")

    def _bayesian_fit(self, yields: Yields, run: Sampling, progress: bool) -> CurvePosterior:
        jitter = ["decay", "sigma", "kappa", "noise_sd"]
        values, statistics = _state_space(yields).sample(
            self.priors, run, jitter=jitter, progress=progress
        )
        return self._make_posterior(yields, values, run.seed).with_diagnostics(statistics)

    def _make_posterior(self, yields: Yields, values: Values, seed: int) -> CurvePosterior:
        """Make the posterior of a fit from its (chain, draw) parameter `values`.

        The factors' history is added to each draw. The log-likelihood is computed at the posterior
        mean of the parameters, and a note names the worst fitted maturity if its error is large.
        """
        space = _state_space(yields)
        table = yields.table
        history = space.states(values, seed, lambda _, states: states)
        draws = _label_draws({"state": history[:, :, -1], **values, "state_history": history})
        draws = draws.assign_coords(maturity=table.columns.to_numpy(), month=list(table.index))
        means = {name: value.mean(axis=(0, 1)) for name, value in values.items()}
        at_mean = space.system(means, np)
        criteria = {"cells": int(table.count().sum()), "log_likelihood": at_mean.log_likelihood()}
        fit = CurvePosterior(self, draws, yields=yields, criteria=criteria)
        errors = fit.errors()["rmse_bp"]
        if errors.max() > _LARGE_ERROR_BP:
            note = (
                f"The curve misses the {errors.idxmax():.3g}-year yield by {errors.max():.0f} "
                "basis points on average. Check that column and its units, or leave it out."
            )
            return replace(fit, notes=(note,))
        return fit


def _state_space(yields: Yields) -> StateSpace:
    """Return the state space of some yields, and refuse an argument that is not `Yields`."""
    if not isinstance(yields, Yields):
        raise InputError("fit Yields, as read_yields returns them")
    return yield_state_space(yields.table)


def _label_yields(yields: Yields) -> xr.DataArray:
    """Return the yields that are not missing as a vector, labelled by month and maturity."""
    table = yields.table
    month, maturity = np.nonzero(table.notna().to_numpy())
    labels = {"month": table.index.to_numpy(dtype=str)[month], "maturity": table.columns[maturity]}
    return label_cells("yields", table.to_numpy()[month, maturity], **labels)


def _label_draws(values: Values) -> xr.Dataset:
    """Label (chain, draw, ...) values, with coordinates that count from 0."""
    dims = {name: ("chain", "draw", *_DIMS.get(name, ("factor",))) for name in values}
    draws = xr.Dataset({name: (dims[name], value) for name, value in values.items()})
    return draws.assign_coords({dim: np.arange(size) for dim, size in draws.sizes.items()})
