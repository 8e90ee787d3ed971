"""A prior as plain data, so that it can stand in a study file and in a saved posterior."""

from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict

from bayeslong.core.errors import InputError, unknown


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
        self, shape: tuple[int, ...], bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> Any:
        """Return the PyMC random variable of this shape, whose support must lie within `bounds`."""
        import pymc as pm

        family: Any = getattr(pm, self.distribution, None)
        if pm.Continuous not in getattr(family, "__mro__", ()):
            known = pm.distributions.continuous.__all__
            raise InputError(unknown("distribution", self.distribution, known))
        parameters = {name: np.array(value) for name, value in self.parameters.items()}
        try:
            variable = family.dist(**parameters, shape=shape)
            centre = pm.distributions.distribution.support_point(variable)
            density = pm.logp(variable, centre).eval(mode="FAST_COMPILE")
        except (TypeError, ValueError, AssertionError, NotImplementedError) as error:
            reason = str(error).splitlines()[0]
            raise InputError(f"{self!r} does not suit shape {shape}: {reason}") from None
        if not np.isfinite(density).all():
            raise InputError(f"{self!r} has parameters outside their range")
        for beyond in filter(np.isfinite, [bounds[0] - 1e-9, bounds[1] + 1e-9]):
            if np.isfinite(
                pm.logp(variable, np.full(shape, beyond)).eval(mode="FAST_COMPILE")
            ).any():
                rule = (
                    "be positive"
                    if bounds == (0, np.inf)
                    else "lie between {:g} and {:g}".format(*bounds)
                )
                raise InputError(f"it must {rule}, which {self.distribution} does not ensure")
        return variable
