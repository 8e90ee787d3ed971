"""A prior as plain data, so that it can stand in a study file and in a saved posterior."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from bayeslong.core.errors import InputError, unknown_name_message
from bayeslong.core.types import Bools, Floats

# What PyMC and PyTensor raise for parameters that a distribution cannot take.
_PYMC_ERRORS = TypeError, ValueError, AssertionError, AttributeError, RuntimeError
# How far beyond a bound a prior's density is tested.
_JUST_BEYOND = 1e-9
_SYMMETRIC_ABOUT_MU = "Normal", "StudentT", "Laplace", "Logistic", "MvNormal", "MvStudentT"


class Prior(BaseModel):
    """A prior distribution: a continuous PyMC distribution, by name, with its parameters.

    A model takes priors by parameter name, in its option `priors`. Each is checked against its
    parameter's shape and range when the model is built or fitted.

    Parameters
    ----------
    distribution : str
        The name of a continuous distribution in PyMC, such as "Normal" or "HalfStudentT".
    **parameters : float or list of float
        The distribution's parameters, under PyMC's names and with PyMC's defaults. Locations and
        scales are in the units of the model's parameter. Each is one number, or a list with one
        entry for each factor or age. A multivariate distribution may take a matrix.

    Raises
    ------
    InputError
        If the distribution's name is left out, or a parameter is not numeric.

    References
    ----------
    PyMC's continuous distributions and their parameters:
    https://www.pymc.io/projects/docs/en/stable/api/distributions/continuous.html

    Examples
    --------
    >>> import bayeslong as bl
    >>> drift = bl.Prior("Normal", mu=[-0.02, 0.0], sigma=[0.01, 0.001])
    >>> bl.CBD(priors={"drift": drift}).priors["drift"]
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

    @property
    def centre(self) -> Floats | None:
        """The middle of a symmetric prior, or None for a prior of any other shape."""
        parameters = {name: np.array(value) for name, value in self.parameters.items()}
        if self.distribution == "Uniform":
            return (parameters.get("lower", np.zeros(())) + parameters.get("upper", 1.0)) / 2
        if self.distribution in _SYMMETRIC_ABOUT_MU:
            return parameters.get("mu", np.zeros(()))
        return None

    def variable(
        self,
        shape: tuple[int, ...],
        bounds: tuple[float, float] = (-np.inf, np.inf),
        per: str = "value",
    ) -> Any:
        """Return the prior as a PyMC random variable of this shape.

        Refuse a prior that does not fit the shape, or whose support is not within `bounds`.
        `per` says what the last axis runs over, such as "factor", for the message of an error.
        """
        self._check_shape(shape, per)
        self._check_support(shape, bounds)
        return self._variable(shape)

    def subset(self, kept: list[bool]) -> "Prior":
        """Return the prior of some entries of a vector: those where the mask `kept` is true."""
        parameters = {
            name: np.compress(kept, value) if np.shape(value) == (len(kept),) else value
            for name, value in self.parameters.items()
        }
        return Prior(self.distribution, **parameters)

    def log_density(self, values: Floats) -> Floats:
        """Return the prior's log density at each draw of some (draw, ...) values."""
        return _log_density_by_draw(self._variable(values.shape[1:]), values)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _variable(self, shape: tuple[int, ...] | None) -> Any:
        """Return the prior as a PyMC random variable, without checking its shape or support.

        If `shape` is None, the variable takes its shape from the prior's parameters.
        """
        from bayeslong.inference.libraries import pm

        parameters = {name: np.array(value) for name, value in self.parameters.items()}
        return getattr(pm, self.distribution).dist(**parameters, shape=shape)

    @lru_cache(maxsize=256)  # noqa: B019 (Priors are small, and a backtest checks each many times.)
    def _check_shape(self, shape: tuple[int, ...], per: str) -> None:
        """Refuse an unknown distribution, or one whose own shape does not broadcast to `shape`."""
        from bayeslong.inference.libraries import pm

        univariate_names = pm.distributions.continuous.__all__
        base_classes = getattr(getattr(pm, self.distribution, None), "__mro__", ())
        if self.distribution not in univariate_names and pm.Continuous not in base_classes:
            raise InputError(
                unknown_name_message("distribution", self.distribution, univariate_names)
            )
        lengths = {name: len(x) for name, x in self.parameters.items() if isinstance(x, list)}
        if not lengths:
            return
        if len(set(lengths.values()) - {1}) > 1:
            sizes = " and ".join(f"{name!r} has {length}" for name, length in lengths.items())
            raise InputError(f"its lists should be equally long, but {sizes}")
        try:
            variable = self._variable(None)
            own_shape = variable.type.shape
            if None in own_shape:
                own_shape = tuple(variable.shape.eval(mode="FAST_COMPILE").tolist())
        except _PYMC_ERRORS as error:
            raise self._shape_error(shape, error) from None
        if own_shape and not shape:
            raise InputError(f"it is of a single number, but its {min(lengths)!r} is a list")
        # One value stands for all, except in a multivariate distribution.
        is_multivariate = variable.owner.op.ndim_supp > 0
        axes_agree = all(
            size == wanted or (size == 1 and not is_multivariate)
            for size, wanted in zip(reversed(own_shape), reversed(shape), strict=False)
        )
        if len(own_shape) > len(shape) or not axes_agree:
            given, wanted = _count_phrase(own_shape, "value"), _count_phrase(shape[-1:], per)
            raise InputError(f"it has {given}, but the model has {wanted}")

    def _shape_error(self, shape: tuple[int, ...], error: Exception) -> InputError:
        """Return the error for a prior that PyMC cannot make in this shape, with PyMC's reason."""
        return InputError(f"{self!r} does not suit shape {shape}: {str(error).splitlines()[0]}")

    @lru_cache(maxsize=256)  # noqa: B019
    def _check_support(self, shape: tuple[int, ...], bounds: tuple[float, float]) -> None:
        """Refuse a prior with invalid parameters, or one that allows values beyond `bounds`."""
        from bayeslong.inference.evaluation import support_point

        try:
            variable = self._variable(shape)
            centre = support_point(variable)
            density = _log_density(variable, centre)
        except _PYMC_ERRORS as error:
            raise self._shape_error(shape, error) from None
        if not np.isfinite(density).all():
            raise InputError(f"{self!r} has parameters outside their range")
        lower, upper = bounds
        is_centre_outside = np.any((centre < lower) | (centre > upper))
        probes = filter(np.isfinite, [lower - _JUST_BEYOND, upper + _JUST_BEYOND])
        crosses_a_bound = any(
            np.isfinite(_log_density(variable, np.full(shape, probe))).any() for probe in probes
        )
        if is_centre_outside or crosses_a_bound:
            is_scale = bounds == (0, np.inf)
            rule = "be positive" if is_scale else f"lie between {lower:g} and {upper:g}"
            raise InputError(f"it must {rule}, which {self.distribution} does not ensure")


def _count_phrase(shape: tuple[int, ...], noun: str) -> str:
    """Put a shape into words, such as "1 factor" or "2 x 3 values"."""
    if shape == (1,):
        return f"1 {noun}"
    return f"{' x '.join(map(str, shape))} {noun}s"


def _log_density(variable: Any, values: Any) -> Floats:
    """Return a PyMC random variable's log density at some values."""
    from bayeslong.inference.evaluation import evaluate
    from bayeslong.inference.libraries import pm

    return evaluate(pm.logp(variable, values))


def _log_density_by_draw(variable: Any, values: Floats) -> Floats:
    """Return a PyMC random variable's whole log density at each draw of (draw, ...) values."""
    return _log_density(variable, values).reshape(len(values), -1).sum(axis=1)


def log_normal(median: Any, sigma: Any) -> Prior:
    """Return the log-normal prior with this median, and this sd of the logarithm."""
    return Prior("LogNormal", mu=np.log(median), sigma=sigma)


class PriorInUse(NamedTuple):
    """A prior of a fitted model, with the draws of its parameter.

    `values` is (draw, ...), over all chains, and `log_density` takes such an array to a (draw,)
    one. `applies` is the (draw,) mask of the draws that were sampled under this prior.
    """

    log_density: Callable[[Floats], Floats]
    values: Floats
    applies: Bools

    @property
    def is_of_a_scale(self) -> bool:
        """Whether the prior allows every positive value, and no other."""
        if not (self.values > 0).all():
            return False
        probes = np.multiply.outer(
            [-_JUST_BEYOND, _JUST_BEYOND, 1e6], np.ones(self.values.shape[1:])
        )
        allows_negative, allows_tiny, allows_huge = np.isfinite(self.log_density(probes))
        return bool(allows_tiny and allows_huge and not allows_negative)


def pair_priors_with_draws(
    priors: Mapping[str, Prior], values: Mapping[Any, Any]
) -> dict[str, PriorInUse]:
    """Pair each prior with the draws of its parameter, by name.

    `values` holds (chain, draw, ...) arrays. A prior whose name is not in `values` is left out.
    """
    pairs = {}
    for name, prior in priors.items():
        if name in values:
            draws = np.concatenate(np.asarray(values[name]))
            pairs[name] = PriorInUse(
                prior.log_density, draws, applies=np.ones(len(draws), dtype=bool)
            )
    return pairs


def top_level_priors(model: Any, draws: Mapping[Any, Any]) -> dict[str, PriorInUse]:
    """Return the priors of a `pm.Model`'s free variables that depend on no other, with their draws.

    `draws` holds (chain, draw, ...) arrays by name.
    """
    from bayeslong.inference.libraries import pytensor

    random_variables = set(model.basic_RVs)
    priors = {}
    for variable in model.free_RVs:
        if random_variables.isdisjoint(pytensor.graph.ancestors(variable.owner.inputs)):
            values = np.concatenate(np.asarray(draws[variable.name]))
            log_density = partial(_log_density_by_draw, variable)
            priors[variable.name] = PriorInUse(log_density, values, np.ones(len(values), bool))
    return priors
