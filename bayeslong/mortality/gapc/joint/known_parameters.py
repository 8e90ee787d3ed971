"""A posterior of several populations from known parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from bayeslong.core.errors import InputError, error_context, unknown
from bayeslong.core.spec import Number, Spec, taken
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.base import SEVERAL_NEED
from bayeslong.mortality.gapc.joint.posterior import JointPosterior
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.gapc.trend.options import SHARED, TrendOptions
from bayeslong.mortality.names import check_names_of
from bayeslong.mortality.posterior import Posterior

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort


class _Given(Spec):
    populations: dict[str, dict[str, Any]]
    correlation: Annotated[Number, Field(ge=-1, le=1)] | None = None


class _Reversion(Spec):
    rho: Annotated[Number, Field(gt=-1, lt=1)]
    kappa_mean: Number = 0.0


def given_jointly(model: "AgePeriodCohort", values: Mapping[str, Any]) -> Posterior:
    """Join each population's parameters. `correlation` is that of their standard innovations."""
    given = _Given(**values)
    members: dict[str, Posterior] = {}
    check_names_of("population", given.populations)
    if model.structure.cohort_effect:
        raise InputError(SEVERAL_NEED)
    if model.is_coherent != (given.correlation is None):
        raise InputError(f"'correlation' is {'not used' if model.is_coherent else 'required'}")
    for name, own in given.populations.items():
        with error_context(name):
            if model.is_coherent and members:
                members[name] = _departure(model, dict(own), next(iter(members.values())))
            else:
                members[name] = model.from_own_parameters(dict(own))
    if len({member.year for member in members.values()}) > 1:
        raise InputError("the populations' parameters should all be for the same 'year'")
    for key in SHARED:
        if len({own[key] for own in given.populations.values() if key in own}) > 1:
            raise InputError(f"{key!r} should be the same in every population")
    correlation = given.correlation or 0.0
    if correlation < -1 / (len(members) - 1):
        raise InputError(f"{len(members)} populations cannot all correlate at {correlation:g}")
    root = block_diag(*(cholesky(by_factor(each.draws, "cov"))[0] for each in members.values()))
    between = correlation + (1 - correlation) * np.eye(len(members))
    cov = root @ np.kron(between, np.eye(model.structure.factors)) @ root.T
    return JointPosterior.joining(members, cov[None, None])


def _departure(model: "AgePeriodCohort", values: dict[str, Any], first: Posterior) -> Posterior:
    if "drift" in values:
        raise InputError(unknown("key", "drift", _Reversion.model_fields))
    process = taken(_Reversion, values)
    plain = model.model_copy(update=TrendOptions().model_dump())
    own = plain.from_own_parameters(values | {"drift": 0.0})
    if not np.isin(own.grid.midpoints, first.grid.midpoints).all():
        raise InputError("its 'ages' should lie among those of the first population")
    draws = own.draws.drop_vars("drift").assign({key: (SAMPLE, [[x]]) for key, x in process})
    return replace(own, model=model, draws=draws)
