"""A coherent model of several populations (Li and Lee, 2005)."""

from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.reverting import RevertingWalk
from bayeslong.dynamics.factor.trend import TrendComponent
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.mortality.closure import SLOPE_AGES, improvement_shares
from bayeslong.mortality.gapc.dynamics import jump_off_level_and_loadings
from bayeslong.mortality.gapc.fitted_predictor import common_part
from bayeslong.mortality.gapc.model import document_shared_options
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.gapc.presets import LeeCarter
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings


@document_shared_options
class LiLee(LeeCarter):
    """The Li-Lee model of several populations, which in the long run all improve alike.

    The first population follows Lee-Carter. Each later one, i, adds a departure of the same form.
    For age x in year t::

        log m[1](x, t) = alpha[1](x) + beta[1](x) kappa[1](t)
        log m[i](x, t) = log m[1](x, t) + alpha[i](x) + beta[i](x) kappa[i](t)

    Each `alpha` is an average age pattern, and each `beta` the ages' sensitivity to the period
    factor `kappa`. The first population's factor is a random walk, whose yearly changes are normal
    with mean `drift` and sd `sigma`. A later population's factor is AR(1) about `kappa_mean`, with
    coefficient `rho` and innovations of sd `sigma`, so the departure fades. `priors` can replace
    the prior of `rho`.

    A later population's ages lie among the first one's, and its years can start later. The options
    `trend`, `transitory`, `jumps` and `shocks` concern the first population's factor.

    References
    ----------
    Li and Lee (2005).

    Examples
    --------
    >>> import bayeslong as bl
    >>> sexes = ["male", "female"]
    >>> data = {sex: bl.load_dataset("denmark", sex=sex, ages=(60, 89)) for sex in sexes}
    >>> posterior = bl.LiLee(method="classical").fit(data)
    >>> "male.drift" in posterior.draws, "female.rho" in posterior.draws
    (True, True)
    """

    is_coherent: ClassVar[bool] = True

    @property
    def closure(self) -> str:
        return f"{super().closure}, as does a later population's departure from the first"

    @property
    def required_names(self) -> list[str]:
        return [name for name in super().required_names if name != "drift"]

    def describe(self, *, fitted: bool) -> str:
        return (
            f"For the first population, {super().describe(fitted=fitted)} Each later population "
            "adds terms of the same form, whose factor is AR(1) about kappa_mean."
        )

    def reexpressed(self, posterior: Posterior, **constraints: Any) -> xr.Dataset:
        raise InputError(f"the model {self.kind!r} has no constraints to change")

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> FactorWalk:
        draws, grid = posterior.draws, posterior.grid
        common = common_part(draws, grid)
        if common is None:  # These are the draws of the first population.
            return super().dynamics(posterior, settings)
        common_walk = super().dynamics(Posterior(self, *common), settings)
        first_age, last_age = grid.ages if grid.ages else (0, 0)
        settings.check_max_age_above(first_age)
        level, loadings = jump_off_level_and_loadings(self.structure, draws, grid, settings.max_age)
        fade = improvement_shares(last_age, settings.max_age)
        shared_ages = slice(first_age - common_walk.first_age, None)

        def extend_to_max_age(values: Floats) -> Floats:
            """Extend (draw, age) values to higher ages, fading from the last ages' mean to 0."""
            tail = values[:, -SLOPE_AGES:].mean(axis=1, keepdims=True)
            return np.hstack([values, tail * fade])[:, : settings.max_age - first_age]

        rho = parameter_array(draws, "rho")[:, None]
        kappa_mean = parameter_array(draws, "kappa_mean")[:, None]
        reversion = (1 - rho) * (kappa_mean - parameter_array(draws, "kappa"))
        sd = np.hstack([common_walk.cholesky[:, 0], parameter_array(draws, "sigma")])
        both_loadings = [
            common_walk.loadings[:, shared_ages, 0],
            extend_to_max_age(loadings[..., 0]),
        ]
        components = {
            name: TrendComponent.joining([component], np.eye(2))
            for name, component in common_walk.components.items()
        }
        return RevertingWalk(
            link=common_walk.link,
            level=common_walk.level[:, shared_ages] + extend_to_max_age(level),
            loadings=np.stack(both_loadings, axis=-1),
            drift=np.hstack([common_walk.drift, reversion]),
            persistence=np.hstack([np.ones_like(rho), rho]),
            cholesky=sd[..., None] * np.eye(2),
            components=components,
            price_of_risk=np.zeros_like(sd),
            first_age=first_age,
            **settings.timing(grid.year),
        )

    @property
    def _prior_names(self) -> list[str]:
        return [*super()._prior_names, "rho"]
