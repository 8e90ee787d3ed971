"""One posterior of several populations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.gapc.parameters import pairs_of
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import COMMON_PREFIX, prefixed
from bayeslong.mortality.residual_charts import residual_charts
from bayeslong.mortality.settings import ProjectionSettings

if TYPE_CHECKING:
    from bayeslong.mortality.base import Charts
    from bayeslong.mortality.gapc.base import FactorModel

_ADDITIVE_CRITERIA = "cells", "log_likelihood", "parameters", "aic", "effective_parameters", "waic"


def as_common_draws(draws: xr.Dataset) -> xr.Dataset:
    """Return the first Li-Lee population's draws, ready to merge into a later population's draws.

    The names get the prefix `COMMON_PREFIX`, and variables that concern the first population alone
    are dropped.
    """
    not_shared = ["noise_sd", "overdispersion", "shock", "event", "jump_off_gap", "drift_history"]
    return prefixed(
        draws.drop_vars([*not_shared, "jump", "jump_year"], errors="ignore"), COMMON_PREFIX
    )


@dataclass(frozen=True, eq=False, repr=False)
class JointPosterior(Posterior):
    """The posterior of several populations, whose draws are named like `male.drift`.

    Unless the model is coherent, the draws also hold the `correlation` of each pair of innovations.

    Attributes
    ----------
    members
        Each population's own posterior by its name. `populations` gives them with the joint
        diagnostics, and with the draws that a departure needs from the first population.
    """

    model: "FactorModel"
    members: Mapping[str, Posterior] = field(kw_only=True)

    @classmethod
    def from_covariance(cls, members: Mapping[str, Posterior], cov: Floats, **fields: Any) -> Self:
        """Join the populations' posteriors, given the covariance of all their innovations.

        `cov` is by (chain, draw, factor, factor), with the populations' factors end to end, and
        only its correlations count. `fields` holds further fields of the posterior.
        """
        parts = []
        for name, member in members.items():
            common_names = [
                key for key in member.draws.variables if str(key).startswith(f"{COMMON_PREFIX}.")
            ]
            parts.append(prefixed(member.draws.drop_vars(common_names), name))
        draws = xr.merge(parts, join="exact", compat="equals")
        if not _is_coherent(members):
            factors = cov.shape[-1] // len(members)
            if factors > 1:
                labels = [f"{name}.{k}" for name in members for k in range(factors)]
            else:
                labels = list(members)
            sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1)).clip(min=1e-150)
            correlations = cov / sd[..., None] / sd[..., None, :]
            draws["correlation"] = (*SAMPLE, "pair"), pairs_of(correlations)
            draws["pair"] = [",".join(pair) for pair in combinations(labels, 2)]
        return cls.from_members(members, draws=draws, criteria=_joint_criteria(members), **fields)

    @classmethod
    def from_members(cls, members: Mapping[str, Posterior], **fields: Any) -> Self:
        """Make the posterior from its members, and from `fields` that include the joint `draws`."""
        first = next(iter(members.values()))
        return cls(cast("FactorModel", first.model), grid=first.grid, members=members, **fields)

    @cached_property
    def populations(self) -> Mapping[str, Posterior]:
        first, *later = self.members
        members = dict(self.members)
        if _is_coherent(members):
            common = as_common_draws(members[first].draws)
            for name in later:
                draws = members[name].draws.merge(common, compat="override")
                members[name] = replace(members[name], draws=draws)
        return {
            name: replace(member, diagnostics=self.diagnostics) for name, member in members.items()
        }

    def __repr__(self) -> str:
        sources = [
            f"{name} ({member.experience if member.experience else 'given'})"
            for name, member in self.members.items()
        ]
        return self._describe(" and ".join(sources), *self.centring_phrases)

    def fitted_rates(self) -> xr.DataArray:
        raise self._choose_population_error("fitted_rates()")

    @property
    def deviance_residuals(self) -> xr.DataArray:
        raise self._choose_population_error("deviance_residuals")

    def reexpressed(self, **constraints: Any) -> Posterior:
        raise self._choose_population_error("reexpressed()")

    def thinned(self, most: int) -> Self:
        members = {name: member.thinned(most) for name, member in self.members.items()}
        return replace(super().thinned(most), members=members)

    def dynamics(self, settings: ProjectionSettings) -> tuple[JointWalk, dict[str, Any]]:
        walks: dict[str, Any] = {
            name: member.dynamics(settings)[0] for name, member in self.populations.items()
        }
        thinned = self.thinned(settings.draws)
        return self.model.joint_dynamics(walks, thinned), thinned.sample

    @property
    def charts(self) -> "Charts":
        from bayeslong.charts import fit

        curves = {
            f"{name}: {label}": values
            for name, member in self.members.items()
            if member.experience
            for label, values in self.model.factor_curves(member.draws).items()
        }
        charts: Charts = {}
        if curves:
            charts["factors"] = partial(fit.estimates, curves)
            charts |= residual_charts(self)
        return charts | self._traces()

    def extra_file_contents(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        groups: dict[str, xr.Dataset] = {}
        populations = {}
        for name, member in self.members.items():
            member_groups, metadata = member.extra_file_contents()
            populations[name] = metadata | {"criteria": member.criteria}
            for key, values in member_groups.items():
                groups[key] = groups.get(key, xr.Dataset()).merge(prefixed(values, name))
        return groups, {"populations": populations}

    def _with_tables(self, tables: Mapping[str, Experience]) -> Self:
        members = {
            name: replace(member, best_estimate_table=tables.get(name))
            for name, member in self.members.items()
        }
        return replace(self, members=members)

    def _choose_population_error(self, method: str) -> InputError:
        """Return the error for a method that only one population's posterior has."""
        return InputError(
            f"choose a population: .populations[{next(iter(self.members))!r}].{method}"
        )


def _is_coherent(members: Mapping[str, Posterior]) -> bool:
    """Tell whether the later populations depart from the first, as their `rho` shows."""
    return any("rho" in member.draws for member in members.values())


def _joint_criteria(members: Mapping[str, Posterior]) -> dict[str, float]:
    """Sum the populations' information criteria, and pool their residual variances."""
    by_member = [member.criteria for member in members.values()]
    criteria = {
        name: sum(values[name] for values in by_member)
        for name in _ADDITIVE_CRITERIA
        if name in by_member[0]
    }
    if criteria:
        squares = sum(values["residual_variance"] * values["cells"] for values in by_member)
        criteria["residual_variance"] = squares / criteria["cells"]
    return criteria
