"""A prior as plain data, so that it can stand in a study file and in a saved posterior."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from bayeslong.core.errors import InputError, unknown
from bayeslong.core.types import Bools, Floats

# What PyMC and PyTensor raise for parameters that a distribution cannot take.
_PYMC_ERRORS = TypeError, ValueError, AssertionError, AttributeError, RuntimeError


class Prior(BaseModel):
    """A continuous PyMC distribution, by name, with its parameters.

    A parameter is one number, or a list with one entry for each factor or age.

    Examples
    --------
    >>> Prior("Normal", mu=[-0.02, 0.0], sigma=[0.01, 0.001])
    Prior(distribution='Normal', mu=[-0.02, 0.0], sigma=[0.01, 0.001])
    """

    model_config = ConfigDict(frozen=True, extra="allow")

    distribution: str

    def __init__(self, distribution: str | None = None, **parameters: Any) -> None:
        if not isinstance(distribution, str):
            raise InputError("a prior needs 'distribution', the name of a PyMC distribution")
        for name, value in parameters.items():
            try:
                parameters[name] = np.asarray(value, dtype=float).tolist()
            except (TypeError, ValueError):
                raise InputError(f"{name!r} should be a number or a list of numbers") from None
        super().__init__(distribution=distribution, **parameters)

    @property
    def parameters(self) -> dict[str, Any]:
        """The distribution's parameters, by PyMC's names."""
        return self.model_extra or {}

    def variable(
        self,
        shape: tuple[int, ...],
        bounds: tuple[float, float] = (-np.inf, np.inf),
        per: str = "value",
    ) -> Any:
        """Return the PyMC random variable of this shape, whose support must lie within `bounds`.

        `per` says what the last axis runs over, such as "factor", for the message of an error.
        """
        self._check_shape(shape, per)
        self._check(shape, bounds)
        return self._variable(shape)

    def among(self, kept: list[bool]) -> "Prior":
        """Return the prior of those entries of a vector that are `kept`."""
        own = {
            name: np.compress(kept, value) if np.shape(value) == (len(kept),) else value
            for name, value in self.parameters.items()
        }
        return Prior(self.distribution, **own)

    def log_density(self, values: Floats) -> Floats:
        """Return the log density of each of some (draw, ...) values."""
        found = _log_density(self._variable(values.shape[1:]), values)
        return found.reshape(len(values), -1).sum(axis=1)

    def is_of_a_scale(self, shape: tuple[int, ...]) -> bool:
        """Tell whether it allows every positive value, and no other."""
        densities = self.log_density(np.multiply.outer([-1e-9, 1e-9, 1e6], np.ones(shape)))
        return np.isfinite(densities).tolist() == [False, True, True]

    def __hash__(self) -> int:
        return hash(repr(self))

    def _variable(self, shape: tuple[int, ...] | None) -> Any:
        from bayeslong.inference.libraries import pm

        parameters = {name: np.array(value) for name, value in self.parameters.items()}
        return getattr(pm, self.distribution).dist(**parameters, shape=shape)

    @lru_cache(maxsize=256)  # noqa: B019 (Priors are small, and a backtest checks each many times.)
    def _check_shape(self, shape: tuple[int, ...], per: str) -> None:
        """Refuse an unknown distribution, or one whose own shape does not broadcast to `shape`."""
        from bayeslong.inference.libraries import pm

        known = pm.distributions.continuous.__all__
        kinds = getattr(getattr(pm, self.distribution, None), "__mro__", ())
        if self.distribution not in known and pm.Continuous not in kinds:
            raise InputError(unknown("distribution", self.distribution, known))
        lengths = {name: len(x) for name, x in self.parameters.items() if isinstance(x, list)}
        if not lengths:
            return
        if len(set(lengths.values()) - {1}) > 1:
            sizes = " and ".join(f"{name!r} has {length}" for name, length in lengths.items())
            raise InputError(f"its lists should be equally long, but {sizes}")
        try:
            variable = self._variable(None)
            own = variable.type.shape
            if None in own:
                own = tuple(variable.shape.eval(mode="FAST_COMPILE").tolist())
        except _PYMC_ERRORS as error:
            raise self._unsuited(shape, error) from None
        if own and not shape:
            raise InputError(f"it is of a single number, but its {min(lengths)!r} is a list")
        # One value stands for all, except in a multivariate distribution.
        is_multivariate = variable.owner.op.ndim_supp > 0
        pairs = zip(reversed(own), reversed(shape), strict=False)
        fits = all(size == wanted or (size == 1 and not is_multivariate) for size, wanted in pairs)
        if len(own) > len(shape) or not fits:
            raise InputError(
                f"it has {_counted(own, 'value')}, but the model has {_counted(shape[-1:], per)}"
            )

    def _unsuited(self, shape: tuple[int, ...], error: Exception) -> InputError:
        return InputError(f"{self!r} does not suit shape {shape}: {str(error).splitlines()[0]}")

    @lru_cache(maxsize=256)  # noqa: B019
    def _check(self, shape: tuple[int, ...], bounds: tuple[float, float]) -> None:
        from bayeslong.inference.libraries import pm
        from bayeslong.inference.tape.tracing import evaluate

        try:
            variable = self._variable(shape)
            centre = evaluate(pm.distributions.distribution.support_point(variable))
            density = _log_density(variable, centre)
        except _PYMC_ERRORS as error:
            raise self._unsuited(shape, error) from None
        if not np.isfinite(density).all():
            raise InputError(f"{self!r} has parameters outside their range")
        is_outside = np.any((centre < bounds[0]) | (centre > bounds[1]))
        for beyond in filter(np.isfinite, [bounds[0] - 1e-9, bounds[1] + 1e-9]):
            if is_outside or np.isfinite(_log_density(variable, np.full(shape, beyond))).any():
                rule = (
                    "be positive"
                    if bounds == (0, np.inf)
                    else "lie between {:g} and {:g}".format(*bounds)
                )
                raise InputError(f"it must {rule}, which {self.distribution} does not ensure")


def _counted(shape: tuple[int, ...], noun: str) -> str:
    if shape == (1,):
        return f"1 {noun}"
    return f"{' x '.join(map(str, shape))} {noun}s"


def _log_density(variable: Any, values: Any) -> Floats:
    from bayeslong.inference.libraries import pm
    from bayeslong.inference.tape.tracing import evaluate

    return evaluate(pm.logp(variable, values))


def log_normal(median: Any, sigma: Any) -> Prior:
    """Return the log-normal prior with this median, and this sd of the logarithm."""
    return Prior("LogNormal", mu=np.log(median), sigma=sigma)


class PriorInUse(NamedTuple):
    """A `prior`, its parameter's (draw, ...) `values`, and the draws to which it `applies`."""

    prior: Prior
    values: Floats
    applies: Bools


def in_use(priors: Mapping[str, Prior], values: Mapping[Any, Any]) -> dict[str, PriorInUse]:
    """Pair priors with those of some (chain, draw, ...) values that have their names."""
    flat = {name: np.concatenate(np.asarray(values[name])) for name in priors if name in values}
    return {n: PriorInUse(priors[n], x, np.ones(len(x), dtype=bool)) for n, x in flat.items()}
