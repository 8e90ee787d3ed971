"""NUTS through nutpie, with plain xarray results under both PyMC 5 and PyMC 6."""

import inspect
import logging
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Self

import xarray as xr
from pydantic import Field, model_validator

from bayeslong.core import limits
from bayeslong.core.progress import is_watched, progress_bar
from bayeslong.core.spec import Seed, Spec, Whole

_STATISTICS = ["diverging", "energy", "n_steps", "step_size"]
# Long steps suit a whitened posterior. If any diverges, the run is repeated with short ones.
_ACCEPTANCE = 0.8, 0.97


class Sampling(Spec):
    """The kept `draws` and the `tune` steps of each of `chains`, and the `seed` that fixes them."""

    draws: Annotated[Whole, Field(ge=10)] = 2000
    tune: Annotated[Whole, Field(ge=10)] = 500
    chains: Annotated[Whole, Field(ge=1)] = 4
    seed: Seed = 0

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        limits.SAMPLES.check((self.draws + self.tune) * self.chains, "the chains would take")
        return self


@contextmanager
def quiet_libraries() -> Iterator[None]:
    """Hide the notices of PyMC's dependencies that a user of this package cannot act on."""
    pytensor_log = logging.getLogger("pytensor.configdefaults")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing")
        warnings.filterwarnings("ignore", message="PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", message=".*is faster on contiguous arrays")
        warnings.filterwarnings("ignore", message="More chains")  # After an interruption.
        pytensor_log.addFilter(_is_not_about_the_compiler)
        try:
            yield
        finally:
            pytensor_log.removeFilter(_is_not_about_the_compiler)


def _is_not_about_the_compiler(record: logging.LogRecord) -> bool:
    """Reject PyTensor's notices that g++ is missing. No fit compiles C++, so none is slower."""
    return not record.getMessage().startswith(("g++ not detected", "g++ not available"))


def sample(
    model: Any,
    settings: Sampling,
    *,
    start: Mapping[str, Any],
    jitter: Sequence[str],
    progress: bool,
    correlated: bool = False,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Sample a `pm.Model`, and return its named variables and the sampler's statistics.

    Chains begin at `start`, with the variables named in `jitter` moved by up to one unit. The
    statistics carry the settings as attributes, and the sampler's seconds, tuning included, as
    `sampling_time`. For a few `correlated` variables the sampler learns their correlations too.
    """
    from bayeslong.inference.density import Density
    from bayeslong.inference.libraries import nutpie

    with quiet_libraries(), progress_bar("Preparing the model", show=progress):
        density = Density(model, start)
        density.with_gradient()(density.start)  # Its loops are compiled on a machine's first use.
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        metric: dict[str, Any] = {"adaptation": "low_rank" if correlated else "diag"}
    else:  # Its name in earlier releases.
        metric = {"low_rank_modified_mass_matrix": correlated}
    began = time.perf_counter()
    for target in _ACCEPTANCE:
        with quiet_libraries():
            trace = nutpie.sample(
                density.for_nutpie(jitter),
                **settings.model_dump(),
                **metric,
                target_accept=target,
                save_warmup=False,
                progress_bar=progress and is_watched(),
            )
        draws, statistics = (_dataset(trace[group]) for group in ("posterior", "sample_stats"))
        _check_complete(statistics, settings)
        if not statistics["diverging"].any():
            break
    draws = density.named(draws["position"].to_numpy())
    record = {"target_accept": target, "sampling_time": time.perf_counter() - began}
    return draws, statistics[_STATISTICS].assign_attrs(settings.model_dump() | record)


def _check_complete(statistics: xr.Dataset, settings: Sampling) -> None:
    """Nutpie hands back what it has when it is interrupted, which must not pass for a fit."""
    steps = statistics.get("energy")
    if steps is None or steps.shape != (settings.chains, settings.draws) or steps.isnull().any():
        raise KeyboardInterrupt


def _dataset(group: Any) -> xr.Dataset:
    return (group.to_dataset() if isinstance(group, xr.DataTree) else group).drop_attrs()
