"""One posterior of several populations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import combinations
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.summary import thin
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.names import COMMON, prefixed
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

if TYPE_CHECKING:
    from bayeslong.mortality.base import Charts

_SUMMED = "cells", "log_likelihood", "parameters", "aic", "effective_parameters", "waic"


def as_common(draws: xr.Dataset) -> xr.Dataset:
    """Return the first population's draws as those that depart from it carry them."""
    own = ["noise_sd", "overdispersion", "shock", "event", "jump_off_gap", "drift_history"]
    return prefixed(draws.drop_vars([*own, "jump", "jump_year"], errors="ignore"), COMMON)


@dataclass(frozen=True, eq=False, repr=False)
class JointPosterior(Posterior):
    """Draws named like `male.drift`, and the `correlation` of each pair of innovations."""

    members: Mapping[str, Posterior] = field(kw_only=True)

    @classmethod
    def joining(cls, members: Mapping[str, Posterior], cov: Floats, **fit: Any) -> Self:
        """Join posteriors whose walks' innovations have a (chain, draw, factor, factor) `cov`.

        Only its correlations count.
        """
        parts = []
        for name, member in members.items():
            shared = [key for key in member.draws.variables if str(key).startswith(f"{COMMON}.")]
            parts.append(prefixed(member.draws.drop_vars(shared), name))
        draws = xr.merge(parts, join="exact", compat="equals")
        if not _is_coherent(members):
            count = cov.shape[-1] // len(members)
            labels = [name + f".{k}" * (count > 1) for name in members for k in range(count)]
            sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1)).clip(min=1e-150)
            matrix = cov / sd[..., None] / sd[..., None, :]
            draws["correlation"] = (*SAMPLE, "pair"), matrix[..., *np.triu_indices(len(labels), 1)]
            draws["pair"] = [",".join(pair) for pair in combinations(labels, 2)]
        return cls.of(members, draws=draws, criteria=_criteria(members), **fit)

    @classmethod
    def of(cls, members: Mapping[str, Posterior], **fit: Any) -> Self:
        """Wrap the joint `draws`, and the other parts of a fit."""
        first = next(iter(members.values()))
        return cls(first.model, grid=first.grid, members=members, **fit)

    @cached_property
    def populations(self) -> Mapping[str, Posterior]:
        first, *later = self.members
        members = dict(self.members)
        for name in later * _is_coherent(members):
            draws = members[name].draws.merge(as_common(members[first].draws), compat="override")
            members[name] = replace(members[name], draws=draws)
        return {name: replace(each, diagnostics=self.diagnostics) for name, each in members.items()}

    def __repr__(self) -> str:
        sources = (f"{name} ({m.experience or 'given'})" for name, m in self.members.items())
        return self._describe(" and ".join(sources))

    def fitted_rates(self) -> xr.DataArray:
        raise self._for_one("fitted_rates()")

    def reexpressed(self, **constraints: Any) -> Posterior:
        raise self._for_one("reexpressed()")

    def thinned(self, most: int) -> Posterior:
        members = {name: member.thinned(most) for name, member in self.members.items()}
        return replace(self, draws=thin(self.draws, most), members=members)

    def dynamics(self, settings: ProjectionSettings) -> tuple[JointWalk, dict[str, Any]]:
        walks: dict[str, Any] = {n: m.dynamics(settings)[0] for n, m in self.populations.items()}
        draws, places = thin(self.draws, settings.draws), range(len(walks))
        variances = [
            np.diagonal(by_factor(thin(m.draws, settings.draws), "cov"), 0, 1, 2)
            for m in self.members.values()
        ]
        sd = np.sqrt(np.hstack(variances))
        matrix = np.tile(np.eye(sd.shape[1]), (len(sd), 1, 1))
        if _is_coherent(self.members):
            columns = [[0, i] if i else [0] for i in places]
        else:
            columns = np.arange(sd.shape[1]).reshape(len(walks), -1).tolist()
            rows, others = np.triu_indices(sd.shape[1], 1)
            pairs = draws["correlation"].to_numpy().reshape(len(sd), -1)
            matrix[:, rows, others] = matrix[:, others, rows] = pairs
        walk = JointWalk.joining(walks, columns, sd, cholesky(matrix))
        return walk, replace(self, draws=draws).sample

    @property
    def charts(self) -> "Charts":
        from bayeslong.charts import fit

        curves = {
            f"{name}: {label}": values
            for name, member in self.members.items()
            if member.experience
            for label, values in fit.factor_curves(member.draws).items()
        }
        charts: Charts = {"factors": partial(fit.estimates, curves)} if curves else {}
        if curves:
            surfaces = {name: member.residuals for name, member in self.members.items()}
            charts["residuals"] = partial(fit.residuals, surfaces)
        return charts | self._traces()

    def own_parts(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        groups: dict[str, xr.Dataset] = {}
        populations = {}
        for name, member in self.members.items():
            own, metadata = member.own_parts()
            populations[name] = metadata | {"criteria": member.criteria}
            for key, values in own.items():
                groups[key] = groups.get(key, xr.Dataset()).merge(prefixed(values, name))
        return groups, {"populations": populations}

    def _for_one(self, method: str) -> InputError:
        return InputError(
            f"choose a population: .populations[{next(iter(self.members))!r}].{method}"
        )


def _is_coherent(members: Mapping[str, Posterior]) -> bool:
    return any("rho" in member.draws for member in members.values())


def _criteria(members: Mapping[str, Posterior]) -> dict[str, float]:
    own = [member.criteria for member in members.values()]
    criteria = {name: sum(each[name] for each in own) for name in _SUMMED if name in own[0]}
    if criteria:
        squares = sum(each["residual_variance"] * each["cells"] for each in own)
        criteria["residual_variance"] = squares / criteria["cells"]
    return criteria
