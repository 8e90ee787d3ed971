"""A posterior of several populations from known parameters."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field
from scipy.linalg import block_diag

from bayeslong.core.errors import InputError, error_context, unknown_name_message
from bayeslong.core.spec import Number, Spec, pop_spec
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.base import SEVERAL_POPULATIONS_UNSUPPORTED
from bayeslong.mortality.gapc.joint.posterior import JointPosterior
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.gapc.trend.options import SHARED_PARAMETERS, TrendOptions
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import check_member_names

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort


class _JointParameters(Spec):
    """The arguments of `from_parameters` for several populations."""

    populations: dict[str, dict[str, Any]]
    correlation: Annotated[Number, Field(ge=-1, le=1)] | None = None


class _DepartureProcess(Spec):
    """The AR(1) parameters that a later population of Li-Lee has in place of a drift."""

    rho: Annotated[Number, Field(gt=-1, lt=1)]
    kappa_mean: Number = 0.0


def joint_posterior_from_parameters(
    model: "AgePeriodCohort", values: Mapping[str, Any]
) -> Posterior:
    """Make a posterior of one draw from the known parameters of several populations.

    `values` holds `populations`, and unless the model is coherent a `correlation`. It is the
    correlation between the corresponding standardised innovations of any two populations.
    """
    given = _JointParameters(**values)
    members: dict[str, Posterior] = {}
    check_member_names("population", given.populations)
    if model.structure.cohort_effect:
        raise InputError(SEVERAL_POPULATIONS_UNSUPPORTED)
    if model.is_coherent != (given.correlation is None):
        raise InputError(f"'correlation' is {'not used' if model.is_coherent else 'required'}")
    for name, parameters in given.populations.items():
        with error_context(name):
            if model.is_coherent and members:
                members[name] = _departure_posterior(
                    model, dict(parameters), next(iter(members.values()))
                )
            else:
                members[name] = model.from_single_population(dict(parameters))
    if len({member.year for member in members.values()}) > 1:
        raise InputError("the populations' parameters should all be for the same 'year'")
    for key in SHARED_PARAMETERS:
        if (
            len({parameters[key] for parameters in given.populations.values() if key in parameters})
            > 1
        ):
            raise InputError(f"{key!r} should be the same in every population")
    correlation = 0.0 if given.correlation is None else given.correlation
    if correlation < -1 / (len(members) - 1):
        raise InputError(f"{len(members)} populations cannot all correlate at {correlation:g}")
    root = block_diag(
        *(cholesky(parameter_array(member.draws, "cov"))[0] for member in members.values())
    )
    population_correlations = correlation + (1 - correlation) * np.eye(len(members))
    cov = root @ np.kron(population_correlations, np.eye(model.structure.factors)) @ root.T
    return JointPosterior.from_covariance(members, cov[None, None])


def _departure_posterior(
    model: "AgePeriodCohort", values: dict[str, Any], first: Posterior
) -> Posterior:
    """Make the posterior of a later Li-Lee population, which departs from the `first`."""
    if "drift" in values:
        raise InputError(unknown_name_message("key", "drift", _DepartureProcess.model_fields))
    process = pop_spec(_DepartureProcess, values)
    # The other parameters are checked as those of a plain random walk, whose drift is then dropped.
    plain_model = model.model_copy(update=TrendOptions().model_dump())
    posterior = plain_model.from_single_population(values | {"drift": 0.0})
    if not np.isin(posterior.grid.midpoints, first.grid.midpoints).all():
        raise InputError("its 'ages' should lie among those of the first population")
    draws = posterior.draws.drop_vars("drift").assign(
        {key: (SAMPLE, [[value]]) for key, value in process}
    )
    return replace(posterior, model=model, draws=draws)
