"""What the posterior of any model has: draws, checks, a summary and a stored form."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import summary_html
from bayeslong.core.errors import warn
from bayeslong.core.spec import Spec
from bayeslong.inference.diagnostics import Diagnostics, sampler_notes
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import (
    DEFAULT_LEVEL,
    Interval,
    convergence,
    count_draws,
    describe,
    scalars,
)

SAMPLE = "chain", "draw"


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

    model: Spec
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

    def with_diagnostics(self, statistics: xr.Dataset) -> Self:
        """Return a copy with the sampler's `statistics`, and the diagnostics and notes from them.

        The new diagnostics replace the fit's own, and the sampler's notes follow the fit's own.
        """
        divergences = int(statistics["diverging"].sum())
        fit = replace(
            self,
            diagnostics=Diagnostics.from_convergence(self._convergence, divergences),
            sample_stats=statistics,
            notes=(*self.notes, *sampler_notes(statistics)),
        )
        vars(fit)["_convergence"] = self._convergence  # The draws are the same.
        return fit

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
        groups = {"posterior": self.draws}
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return groups, {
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
        "draws": groups["posterior"],
        "diagnostics": Diagnostics(**{**checks, "problems": tuple(checks["problems"])}),
        "sample_stats": groups.get("sample_stats"),
        "criteria": metadata["criteria"],
        "notes": tuple(metadata["notes"]),
    }
