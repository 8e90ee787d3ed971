"""The joint dynamics of several populations whose factors follow random walks."""

from collections.abc import Mapping

import numpy as np

from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.mortality.gapc.parameters import correlations_from_pairs, parameter_array
from bayeslong.mortality.posterior import Posterior


def joint_walk(
    walks: Mapping[str, FactorWalk], posterior: Posterior, *, is_coherent: bool
) -> JointWalk:
    """Join the populations' own dynamics, given the joint posterior of the same draws.

    In a coherent model the later populations depart from the first, with independent factors.
    """
    variances = [
        np.diagonal(parameter_array(member.draws, "cov"), 0, 1, 2)
        for member in posterior.populations.values()
    ]
    sd = np.sqrt(np.hstack(variances))
    # `columns` lists, for each population, the factors that move it.
    if is_coherent:
        columns = [[0, i] if i else [0] for i in range(len(walks))]
        correlations = np.tile(np.eye(sd.shape[1]), (len(sd), 1, 1))
    else:
        columns = np.arange(sd.shape[1]).reshape(len(walks), -1).tolist()
        pairs = posterior.draws["correlation"].to_numpy().reshape(len(sd), -1)
        correlations = correlations_from_pairs(pairs)
    return JointWalk.joining(walks, columns, sd, cholesky(correlations))
