"""A coherent model of several populations (Li and Lee, 2005)."""

from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.reverting import RevertingWalk
from bayeslong.dynamics.factor.trend import Component
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.mortality.closure import SLOPE_AGES, fading
from bayeslong.mortality.gapc.dynamics import last_year
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.gapc.presets import LeeCarter
from bayeslong.mortality.gapc.surface import common_part
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings


class LiLee(LeeCarter):
    """Lee-Carter for the first population, and for each of the others a departure that fades.

    A later population adds its own alpha(x) + beta(x) kappa(t) to the first one's predictor. Its
    kappa is AR(1) about `kappa_mean`, with `rho` and `sigma`, so in the long run all improve alike.
    Its ages lie among the first one's, and its years can start later.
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

    def dynamics(
        self, draws: xr.Dataset, grid: AgeYearGrid, settings: ProjectionSettings
    ) -> FactorWalk:
        if (common := common_part(draws, grid)) is None:
            return super().dynamics(draws, grid, settings)
        base, (first, last) = super().dynamics(*common, settings), grid.ages or (0, 0)
        settings.check_above(first)
        level, loadings = last_year(self.structure, draws, grid, settings.max_age)
        fade, shared = fading(last, settings.max_age), slice(first - base.first_age, None)

        def closed(values: Floats) -> Floats:
            tail = values[:, -SLOPE_AGES:].mean(axis=1, keepdims=True)
            return np.hstack([values, tail * fade])[:, : settings.max_age - first]

        rho, mean = (by_factor(draws, name)[:, None] for name in ("rho", "kappa_mean"))
        sd = np.hstack([base.cholesky[:, 0], by_factor(draws, "sigma")])
        return RevertingWalk(
            link=base.link,
            level=base.level[:, shared] + closed(level),
            loadings=np.stack([base.loadings[:, shared, 0], closed(loadings[..., 0])], axis=-1),
            drift=np.hstack([base.drift, (1 - rho) * (mean - by_factor(draws, "kappa"))]),
            persistence=np.hstack([np.ones_like(rho), rho]),
            cholesky=sd[..., None] * np.eye(2),
            components={n: Component.joining([x], np.eye(2)) for n, x in base.components.items()},
            price_of_risk=np.zeros_like(sd),
            first_age=first,
            **settings.timing(grid.year),
        )

    @property
    def _prior_names(self) -> list[str]:
        return [*super()._prior_names, "rho"]
