"""The No-U-Turn sampler on any `pm.Model`, with the same results under PyMC 5 and PyMC 6."""

import time
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, Self

import xarray as xr
from pydantic import Field, field_validator, model_validator

from bayeslong.core import limits
from bayeslong.core.errors import InputError, unknown_name_message
from bayeslong.core.progress import is_interactive
from bayeslong.core.spec import Seed, Spec, Whole
from bayeslong.inference.notices import quiet_libraries

BackendChoice = Literal["auto", "nutpie", "pymc"]

# Long steps suit a whitened posterior. If any diverges, the run is repeated with short ones.
_AUTOMATIC_TARGET_ACCEPTS = 0.8, 0.97


class Sampling(Spec):
    """The settings of the sampler. `Estimator.fit` takes them as arguments, and describes each."""

    draws: Annotated[Whole, Field(ge=10)] = 2000
    tune: Annotated[Whole, Field(ge=10)] = 500
    chains: Annotated[Whole, Field(ge=1)] = 4
    seed: Seed = 0
    backend: BackendChoice = "auto"
    target_accept: float | Literal["auto"] = "auto"

    @field_validator("target_accept", mode="before")
    @classmethod
    def _check_target_accept(cls, value: Any) -> Any:
        """Refuse a `target_accept` that is neither "auto" nor strictly between 0 and 1."""
        is_probability = isinstance(value, Real) and 0 < float(value) < 1
        if not is_probability and value != "auto":
            raise ValueError(f"should be a number above 0 and below 1, or 'auto', not {value!r}")
        return value

    @model_validator(mode="after")
    def _check_step_limit(self) -> Self:
        """Refuse more steps than the limit allows, counting all chains and their tuning."""
        limits.SAMPLES.check((self.draws + self.tune) * self.chains, "the chains would take")
        return self

    def is_recorded_in(self, statistics: xr.Dataset) -> bool:
        """Tell whether a sampler's `statistics` come from a run with exactly these settings."""
        # The attribute `target_accept` is the rate that was used, which "auto" leaves open.
        requested = statistics.attrs.get("requested_target_accept", "auto")
        recorded = {"backend": "auto", **statistics.attrs, "target_accept": requested}
        return all(recorded.get(name) == value for name, value in self)


def sample(
    model: Any,
    settings: Sampling,
    *,
    start: Mapping[str, Any] | None = None,
    jitter: Sequence[str] | None = None,
    progress: bool = False,
    correlated: bool = False,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Sample a `pm.Model` with NUTS.

    If `target_accept` is "auto" and a transition diverges, the run is repeated once with shorter
    steps, and the second run is returned.

    Parameters
    ----------
    model
        Any PyMC model. Only the backend "pymc" can sample one with discrete free variables.
    settings
        The lengths and number of the chains, the seed, the backend and the target acceptance rate.
    start
        Starting values by name. A free variable that has none, or one that its prior rules out,
        starts where PyMC would start it. Entries for other names are not used.
    jitter
        The free variables that each chain moves from their start by up to one unit, on the
        unconstrained scale. By default, all the continuous ones.
    progress
        Whether to show progress bars in a terminal or a notebook.
    correlated
        Whether the mass matrix learns correlations too, which suits a model of few variables.

    Returns
    -------
    draws : xarray.Dataset
        The free and the deterministic variables, by `chain`, `draw` and their own dimensions.
    statistics : xarray.Dataset
        `diverging`, `energy`, `n_steps`, `step_size`, `tree_depth` and `reached_max_treedepth`, by
        `chain` and `draw`. `Fitted` describes its attributes, and `sampler_notes` puts a fallback
        or a saturated tree depth into words.
    """
    from bayeslong.inference.backends.base import NutsOptions, Target
    from bayeslong.inference.backends.selection import prepare_backend

    if not model.free_RVs:
        raise InputError("the model has no free variable to sample")
    target = Target(model, start or {}, _jittered_names(model, jitter), correlated)
    with quiet_libraries():
        backend, fallback_reason = prepare_backend(target, settings.backend, progress=progress)

    target_accepts: Sequence[float]
    if settings.target_accept == "auto":
        target_accepts = _AUTOMATIC_TARGET_ACCEPTS
    else:
        target_accepts = [settings.target_accept]
    began = time.perf_counter()
    for target_accept in target_accepts:
        options = NutsOptions(
            **settings.model_dump(include={"draws", "tune", "chains", "seed"}),
            target_accept=target_accept,
            progress_bar=progress and is_interactive(),
        )
        with quiet_libraries():
            values, statistics = backend.run(options)
        if not statistics["diverging"].any():
            break

    attributes = settings.model_dump() | {
        "sampler": backend.name,
        "requested_target_accept": settings.target_accept,
        "target_accept": target_accept,
        "sampling_time": time.perf_counter() - began,
    }
    if fallback_reason:
        attributes["fallback_reason"] = fallback_reason
    return target.labelled(values), statistics.assign_attrs(attributes)


def _jittered_names(model: Any, jitter: Sequence[str] | None) -> Sequence[str]:
    """Return the names of the variables to jitter: by default, all continuous free variables.

    A name in `jitter` that is not a continuous free variable is refused.
    """
    continuous = [model.values_to_rvs[value].name for value in model.continuous_value_vars]
    if jitter is None:
        return continuous
    for name in jitter:
        if name not in continuous:
            raise InputError(f"jitter: {unknown_name_message('variable', name, continuous)}")
    return jitter
