"""From the draws of the model of improvements to the distribution of future mortality."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.factor.cohort_trend import CohortTrend
from bayeslong.dynamics.factor.joint import JointWalk
from bayeslong.dynamics.factor.links import LINKS
from bayeslong.dynamics.factor.trend import TrendComponent
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.closure import extend_logistically
from bayeslong.mortality.gapc.apci.loadings import Loadings, cohort_loading, loadings_for
from bayeslong.mortality.gapc.apci.options import ImprovementOptions
from bayeslong.mortality.gapc.apci.priors import COHORT_PERSISTENCE
from bayeslong.mortality.gapc.parameters import correlations_from_pairs
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.settings import ProjectionSettings


def improvement_walk(
    options: ImprovementOptions, draws: xr.Dataset, grid: AgeYearGrid, settings: ProjectionSettings
) -> FactorWalk:
    """Return one population's dynamics at all ages from the youngest fitted to `max_age` - 1."""
    first_age, last_age = grid.age_range
    settings.check_max_age_above(first_age)
    loadings = loadings_for(options.taper)
    ages = np.arange(first_age, max(settings.max_age, last_age + 1))
    table = loadings.at(ages)
    fitted_count = last_age + 1 - first_age

    # A cohort that is older than any in the data gets the effect of the oldest.
    by_age = _by_draw(draws, "gamma")[:, ::-1]
    cohort_effects = by_age[:, np.arange(len(table)).clip(max=by_age.shape[1] - 1)]
    last_rates = _by_draw(draws, "alpha") + _by_draw(draws, "kappa") @ table[:fitted_count].T
    loaded_effects = cohort_effects * cohort_loading(ages)
    last_rates += loaded_effects[:, :fitted_count]
    level = extend_logistically(last_rates, len(table) - fitted_count) - loaded_effects
    level += options.lasting_excess * _by_draw(draws, "jump_state") @ table.T

    age_count = settings.max_age - first_age
    long_term_drift = np.log1p(-_by_draw(draws, "long_term_rate"))[:, None] * loadings.taper
    return FactorWalk(
        link=LINKS["log"],
        level=level[:, :age_count],
        loadings=np.broadcast_to(table[:age_count], (len(level), age_count, loadings.factors)),
        drift=long_term_drift,
        cholesky=_scaled(draws, "sigma", np.eye(loadings.factors)),
        components=_period_components(options, loadings, draws, long_term_drift),
        cohort_trend=_cohort_trend(draws, cohort_effects[:, :age_count], ages[:age_count]),
        price_of_risk=np.zeros_like(long_term_drift),
        first_age=first_age,
        **settings.timing(grid.year),
    )


def joint_improvement_walk(walks: Mapping[str, FactorWalk], draws: xr.Dataset) -> JointWalk:
    """Join the populations' dynamics, given the joint `draws` that hold their correlations."""
    trends = [walk.cohort_trend for walk in walks.values() if walk.cohort_trend is not None]
    cohort_root = cholesky(correlations_from_pairs(_by_draw(draws, "cohort_correlation")))
    correlated_trends = CohortTrend.correlated(trends, cohort_root)
    walks = {
        name: replace(walk, cohort_trend=trend)
        for (name, walk), trend in zip(walks.items(), correlated_trends, strict=True)
    }
    sd = np.hstack([np.diagonal(walk.cholesky, 0, 1, 2) for walk in walks.values()])
    columns = np.arange(sd.shape[1]).reshape(len(walks), -1)
    root = cholesky(correlations_from_pairs(_by_draw(draws, "correlation")))
    # Each factor is correlated only with the same factor of the other populations.
    factor_root = np.kron(root, np.eye(columns.shape[1])).astype(float)
    return JointWalk.joining(walks, columns.tolist(), sd, factor_root)


def _period_components(
    options: ImprovementOptions, loadings: Loadings, draws: xr.Dataset, long_term_drift: Floats
) -> dict[str, TrendComponent]:
    """Return the drift's distance from its long-term value, the transitory noise and the jumps."""
    zeros = np.zeros((len(long_term_drift), 1))
    jump_root = _scaled(draws, "jump_size", loadings.constant[:, None])
    return {
        "drift": TrendComponent(
            _scaled(draws, "drift_sigma", np.diag(np.sqrt(loadings.drift_variances))),
            zeros + options.drift_persistence,
            _by_draw(draws, "drift") - long_term_drift,
            is_drift=True,
        ),
        "transitory": TrendComponent(
            _scaled(draws, "transitory_sigma", np.eye(loadings.factors)),
            zeros,
            _by_draw(draws, "transitory"),
        ),
        "jumps": TrendComponent(
            jump_root if options.project_jumps else jump_root[..., :0],
            _by_draw(draws, "jump_fade")[:, None],
            (1 - options.lasting_excess) * _by_draw(draws, "jump_state"),
            jump_probability=_by_draw(draws, "jump_probability")[:, None],
        ),
    }


def _cohort_trend(draws: xr.Dataset, cohort_effects: Floats, ages: Ints) -> CohortTrend:
    """Return the process of the cohort effects, given the fitted ones by (draw, age)."""
    zeros = np.zeros((len(cohort_effects), 1))
    drift = TrendComponent(
        _scaled(draws, "cohort_drift_sigma", np.eye(1)),
        zeros + COHORT_PERSISTENCE,
        _by_draw(draws, "cohort_drift")[:, None],
        is_drift=True,
    )
    noise = TrendComponent(_scaled(draws, "cohort_noise_sigma", np.eye(1)), zeros, zeros)
    level = cohort_effects[:, 0] - _by_draw(draws, "cohort_noise")
    loading = np.broadcast_to(cohort_loading(ages), cohort_effects.shape)
    return CohortTrend(cohort_effects, loading, level, {"drift": drift, "noise": noise})


def _by_draw(draws: xr.Dataset, name: str) -> Floats:
    """Return a variable by (draw, ...), with the chains end to end."""
    return np.concatenate(draws[name].transpose(*SAMPLE, ...).to_numpy())


def _scaled(draws: xr.Dataset, name: str, matrix: Floats) -> Floats:
    """Return a matrix times each draw of a scalar variable, by (draw, row, column)."""
    return _by_draw(draws, name)[:, None, None] * matrix
