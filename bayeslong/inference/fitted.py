"""What the posterior of any model has: draws, checks, a summary and a stored form."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayeslong.core.display import summary_html
from bayeslong.core.errors import warn
from bayeslong.core.keywords import checks_keywords
from bayeslong.core.spec import Seed, Spec, Whole
from bayeslong.inference.arviz_data import make_container, observation_groups
from bayeslong.inference.diagnostics import Diagnostics, sampler_notes
from bayeslong.inference.observations import Observations
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import (
    DEFAULT_LEVEL,
    Interval,
    convergence,
    count_draws,
    describe,
    scalars,
    thin,
)

SAMPLE = "chain", "draw"
# The key of a file's metadata that lists what its group `posterior` has besides the draws.
_ADDED_FOR_PYMC = "added_for_pymc"


class _ExportOptions(Spec):
    """The arguments of `Fitted.to_arviz`, checked for type and range."""

    draws: Annotated[Whole, Field(ge=1)] | None
    seed: Seed


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A fitted model: the draws of its parameters, and what is known of their quality.

    Attributes
    ----------
    model : Spec
        The model that was fitted, with its options and priors.
    draws : xarray.Dataset
        The parameters, by `chain`, `draw` and their own dimensions. A classical fit has one draw.
    diagnostics : Diagnostics
        The largest R-hat, the smallest bulk effective sample size, the number of divergences, and
        whether they pass.
    sample_stats : xarray.Dataset or None
        `diverging`, `energy`, `n_steps`, `step_size`, `tree_depth` and `reached_max_treedepth`, by
        `chain` and `draw`, or None if nothing was sampled. Its attributes hold the settings of
        `fit`; the `sampler` that ran, which is "tape", "nutpie" or "pymc"; any `fallback_reason`;
        the `target_accept` that was used, and the `requested_target_accept`; and the
        `sampling_time` in seconds, tuning included. A fit that an earlier release saved may lack
        some of these.
    criteria : dict of str to float
        The log-likelihood and the information criteria, by name.
    notes : tuple of str
        What was left out of the fit, where the model describes the data badly, and what slowed the
        sampler.

    Examples
    --------
    >>> import bayeslong as bl
    >>> data = bl.load_dataset("denmark", sex="male", ages=(70, 79))
    >>> fit = bl.CBD(method="classical").fit(data)
    >>> fit.draws["drift"].dims
    ('chain', 'draw', 'factor')
    >>> fit.diagnostics.ok, fit.sample_stats
    (True, None)
    """

    model: Any
    draws: xr.Dataset
    diagnostics: Diagnostics = field(default_factory=Diagnostics, kw_only=True)
    sample_stats: xr.Dataset | None = field(default=None, kw_only=True)
    criteria: dict[str, float] = field(default_factory=dict, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def size(self) -> int:
        """The number of draws in all chains together."""
        return count_draws(self.draws)

    @property
    def sample(self) -> dict[str, Any]:
        """The coordinate labels of the `chain` and `draw` dimensions, not the draws themselves."""
        return {dim: self.draws[dim].to_numpy() for dim in SAMPLE}

    @property
    def headline(self) -> list[str]:
        """The names of the scalar parameters that a report shows."""
        names, _ = scalars(self.draws)
        return names

    def digest(self) -> str:
        """Return a SHA-256 hash of the draws, which is the same after saving and loading."""
        sha256 = hashlib.sha256()
        for name in sorted(map(str, self.draws)):
            sha256.update(np.ascontiguousarray(self.draws[name], dtype="<f8").data)
        return sha256.hexdigest()

    def with_diagnostics(self, statistics: xr.Dataset | None) -> Self:
        """Return a copy with the sampler's `statistics`, and the diagnostics and notes from them.

        The new diagnostics replace the fit's own, and the sampler's notes follow the fit's own.
        """
        divergences = None
        notes = []
        if statistics is not None:
            notes = sampler_notes(statistics)
            if "diverging" in statistics:
                divergences = int(statistics["diverging"].sum())
        fit = replace(
            self,
            diagnostics=Diagnostics.from_convergence(self._convergence, divergences),
            sample_stats=statistics,
            notes=(*self.notes, *notes),
        )
        vars(fit)["_convergence"] = self._convergence  # The draws are the same.
        return fit

    @property
    def is_bayesian_fit(self) -> bool:
        """Whether these are a sampler's draws given some data, which the fit also holds."""
        return False

    def thinned(self, most: int) -> Self:
        """Return the fit with no more than `most` draws, chosen as pricing chooses them."""
        statistics = self.sample_stats
        if statistics is not None and count_draws(statistics) == self.size:
            statistics = thin(statistics, most)
        return replace(self, draws=thin(self.draws, most), sample_stats=statistics)

    def observations(self, seed: int) -> list[Observations]:
        """Return each observed variable in each draw, or none unless this `is_bayesian_fit`."""
        if not self.is_bayesian_fit:
            return []
        return self.model.observations(self, np.random.default_rng(seed))

    @checks_keywords
    def to_arviz(self, *, draws: int | None = None, seed: int = 0) -> Any:
        """Return the fit as ArviZ's own container, for its diagnostics, LOO and plots.

        The pointwise groups are computed now, and take 8 bytes for each draw and cell.

        Parameters
        ----------
        draws : int, optional
            The most draws to keep. By default all are kept.
        seed : int, default 0
            The seed of the replicated data.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            The installed ArviZ's container. For anything but a Bayesian fit to data it has only
            `posterior`. Otherwise it has these groups, as far as the model defines them:

            - `posterior`: the `draws`, and every free variable of the model's `build`, with the
              shape and the meaning that it has there. So PyMC's `sample_posterior_predictive` and
              `compute_log_likelihood` work on it.
            - `sample_stats`, and `log_prior` for each prior.
            - `observed_data`, `log_likelihood` and `posterior_predictive`. A built-in model's
              variable is `deaths`, or `rates` if its errors are normal. It lies along `cell`, with
              the coordinates `age`, `year` and any `population`.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(70, 79))
        >>> tree = bl.CBD().fit(data).to_arviz(draws=400)
        >>> tree["log_likelihood"]["deaths"].shape
        (4, 100, 390)
        """
        options = _ExportOptions(draws=draws, seed=seed)
        fit = self if options.draws is None else self.thinned(options.draws)
        groups = {"posterior": fit.draws}
        if self.is_bayesian_fit:
            # These come from all the draws, since latent states depend on their order.
            free_variables = self.model.model_variables(self)
            if len(free_variables):
                free_variables = thin(free_variables, options.draws or self.size)
            groups["posterior"] = fit.draws.assign(free_variables)
            if fit.sample_stats is not None:
                groups["sample_stats"] = fit.sample_stats.assign_coords(fit.sample)
            groups["log_prior"] = self.model.log_priors(fit)
            observations = fit.observations(options.seed)
            groups |= observation_groups(observations, fit.sample, "posterior_predictive")
        return make_container(groups)

    def was_sampled_by(self, run: Sampling) -> bool:
        """Tell whether the draws were sampled with exactly the settings in `run`."""
        return self.sample_stats is not None and run.is_recorded_in(self.sample_stats)

    def warn(self) -> None:
        """Issue a warning for each of the fit's notes, and one if its diagnostics fail."""
        for note in self.notes:
            warn(note)
        if not self.diagnostics.ok:
            warn(f"Poor fit: {'; '.join(self.diagnostics.problems)}.")

    def summary(self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti") -> pd.DataFrame:
        """Tabulate the posterior of every parameter, as `parameters.csv` does.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the credible interval, above 0 and below 1.
        interval : {"eti", "hdi"}, default "eti"
            The equal-tailed interval, or the highest-density one, which is the shortest.

        Returns
        -------
        pandas.DataFrame
            One row for each scalar, such as `drift[0]`. The columns are `model`, `parameter`,
            `mean`, `sd`, the interval's `lower`, `upper` and `level`, the bulk effective sample
            size `ess`, and the rank-normalised split `r_hat`. The last two are NaN for a point
            estimate.

        References
        ----------
        Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Buerkner, P.-C. (2021).
        Rank-normalization, folding, and localization: an improved R-hat for assessing convergence
        of MCMC. Bayesian Analysis 16, 667-718.

        Examples
        --------
        >>> import bayeslong as bl
        >>> data = bl.load_dataset("denmark", sex="male", ages=(70, 79))
        >>> table = bl.CBD(method="classical").fit(data).summary(level=0.9)
        >>> list(table.columns)
        ['model', 'parameter', 'mean', 'sd', 'lower', 'upper', 'level', 'ess', 'r_hat']
        """
        names, values = scalars(self.draws)
        figures = describe(values.reshape(len(names), -1), level, interval)
        table = pd.DataFrame({"model": self.model.kind, "parameter": names, **figures})
        return table.join(self._convergence, on="parameter")

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        """The effective sample size and R-hat of each scalar parameter."""
        return convergence(self.draws)

    def _repr_html_(self) -> str:
        rows = self.summary().drop(columns="model")
        shown = rows[rows["parameter"].isin(self.headline)]
        if self.size == 1:
            shown = shown[["parameter", "mean"]]
        return summary_html(self, shown, self.notes)

    def _describe(self, source: object, *more: str) -> str:
        """Return the fit's `repr`, given the `source` of its data and any `more` facts."""
        size = f"{self.size} draws" if self.size > 1 else f"{self.size} draw"
        facts = [f"{self.model.kind} on {source}", size, *more]
        facts += [f"POOR FIT: {problem}" for problem in self.diagnostics.problems]
        return f"<{type(self).__name__} of {'; '.join(facts)}>"

    def _traces(self) -> dict[str, Any]:
        """Return `{"traces": f}`, where f draws the trace plot of the `headline` parameters.

        The dict is empty for a fit with one draw, or with no headline parameters.
        """
        from bayeslong.charts import fit

        if self.size == 1 or not (shown := self.headline):
            return {}
        names, values = scalars(self.draws)
        rows = [names.index(name) for name in shown]
        return {"traces": partial(fit.traces, shown, values[rows])}

    def _stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Return the groups of arrays and the metadata under which the fit is saved."""
        # PyMC would draw a free variable that the file lacks from its prior, and say nothing.
        added = self.model.model_variables(self) if self.is_bayesian_fit else xr.Dataset()
        added = added.drop_vars(list(self.draws), errors="ignore")
        posterior = self.draws.assign(added)
        groups = {"posterior": posterior}
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return groups, {
            _ADDED_FOR_PYMC: sorted(
                map(str, posterior.variables.keys() - self.draws.variables.keys())
            ),
            "model": self.model.to_table(),
            "diagnostics": asdict(self.diagnostics),
            "criteria": self.criteria,
            "notes": self.notes,
        }


def read_fit_fields(
    groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any], required: Iterable[str]
) -> dict[str, Any]:
    """Return the fields of a `Fitted`, other than its model, from a file's groups and metadata.

    A missing field, or a `required` variable that the draws lack, raises a `KeyError`.
    """
    checks = metadata["diagnostics"]
    if absent := set(required) - set(map(str, groups["posterior"])):
        raise KeyError(min(absent))
    return {
        "draws": groups["posterior"].drop_vars(metadata.get(_ADDED_FOR_PYMC, [])),
        "diagnostics": Diagnostics(**{**checks, "problems": tuple(checks["problems"])}),
        "sample_stats": groups.get("sample_stats"),
        "criteria": metadata["criteria"],
        "notes": tuple(metadata["notes"]),
    }
