"""What the posterior of any model has: draws, checks, a summary and a stored form."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import card
from bayeslong.core.errors import warn
from bayeslong.core.spec import Spec
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import DEFAULT_LEVEL, convergence, count_draws, describe, scalars

SAMPLE = "chain", "draw"


@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """A `model` with its `draws`, by `chain` and `draw`."""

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
        """The labels of the chains and of the draws."""
        return {dim: self.draws[dim].to_numpy() for dim in SAMPLE}

    @property
    def headline(self) -> list[str]:
        """The scalar parameters that a report shows."""
        return scalars(self.draws)[0]

    def digest(self) -> str:
        """Return a SHA-256 hash of the draws, which saving and loading leave as it is."""
        found = hashlib.sha256()
        for name in sorted(map(str, self.draws)):
            found.update(np.ascontiguousarray(self.draws[name], dtype="<f8").data)
        return found.hexdigest()

    def judged(self, statistics: xr.Dataset) -> Self:
        """Return the fit with the sampler's statistics, and the verdict on them and the draws."""
        checks = Diagnostics.judge(self._convergence, int(statistics["diverging"].sum()))
        fit = replace(self, diagnostics=checks, sample_stats=statistics)
        vars(fit)["_convergence"] = self._convergence  # The draws are the same.
        return fit

    def was_sampled_by(self, run: Sampling) -> bool:
        """Tell whether the draws come from a sampler with just these settings."""
        recorded = {} if self.sample_stats is None else self.sample_stats.attrs
        return all(recorded.get(name) == value for name, value in run)

    def warn(self) -> None:
        """Warn of each note, and of a poor fit."""
        for note in self.notes:
            warn(note)
        if not self.diagnostics.ok:
            warn(f"Poor fit: {'; '.join(self.diagnostics.problems)}.")

    def summary(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate every parameter: the rows of `parameters.csv`."""
        names, values = scalars(self.draws)
        figures = describe(values.reshape(len(names), -1), level)
        table = pd.DataFrame({"model": self.model.kind, "parameter": names, **figures})
        return table.join(self._convergence, on="parameter")

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return convergence(self.draws)

    def _repr_html_(self) -> str:
        rows = self.summary().drop(columns="model")
        shown = rows[rows["parameter"].isin(self.headline)]
        return card(self, shown[["parameter", "mean"]] if self.size == 1 else shown, self.notes)

    def _describe(self, source: object, *more: str) -> str:
        facts = [
            f"{self.model.kind} on {source}",
            f"{self.size} draw{'s' * (self.size > 1)}",
            *more,
        ]
        facts += [f"POOR FIT: {problem}" for problem in self.diagnostics.problems]
        return f"<{type(self).__name__} of {'; '.join(facts)}>"

    def _traces(self) -> dict[str, Any]:
        from bayeslong.charts import fit

        if self.size == 1 or not (shown := self.headline):
            return {}
        names, values = scalars(self.draws)
        return {"traces": partial(fit.traces, shown, values[[*map(names.index, shown)]])}

    def _stored(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Return the groups and the metadata that `restored` reads."""
        groups = {"posterior": self.draws}
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        return groups, {
            "model": self.model.to_table(),
            "diagnostics": asdict(self.diagnostics),
            "criteria": self.criteria,
            "notes": self.notes,
        }


def restored(
    groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any], required: Iterable[str]
) -> dict[str, Any]:
    """Return a stored fit's fields, short of its model. Whatever is absent is a `KeyError`."""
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
