"""A fitted model: its draws, its checks and its data."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from bayeslong.core.errors import InputError, choose, warn
from bayeslong.core.spec import Seed, Whole
from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.dynamics.links import LINKS
from bayeslong.dynamics.walk import FactorWalk
from bayeslong.inference import store
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.summary import DEFAULT_LEVEL, convergence, describe, scalars, thin
from bayeslong.mortality.future import Outlook, age_pattern, factor_walk
from bayeslong.mortality.parameters import SAMPLE, Anchors, by_factor, is_headline
from bayeslong.mortality.projection import Projection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslong.mortality.age_period import AgePeriodModel


class _Simulation(Outlook):
    paths: Annotated[Whole, Field(ge=1)]
    seed: Seed


@dataclass(frozen=True, eq=False, repr=False)
class Posterior:
    """Draws of a model's parameters, from a fit, from known values or from your own sampler.

    Attributes
    ----------
    model
        The model, with its likelihood resolved.
    draws
        The parameters by `chain` and `draw`. `kappa` is the state in the last data year.
    diagnostics
        R-hat, ESS and divergences, and whether they pass.
    experience, residuals
        The data of a fit, and its Pearson residuals by age and year (NaN where left out).
    sample_stats
        The sampler's statistics.
    criteria
        The log-likelihood and the information criteria.
    notes
        What was left out of the fit, and where the model describes the data badly.
    """

    model: "AgePeriodModel"
    draws: xr.Dataset
    anchors: Anchors
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    experience: Experience | None = None
    residuals: xr.DataArray | None = None
    sample_stats: xr.Dataset | None = None
    criteria: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def year(self) -> int:
        """The last data year."""
        return self.anchors.year

    @property
    def size(self) -> int:
        """The number of draws in all chains together."""
        return self.draws.sizes["chain"] * self.draws.sizes["draw"]

    def warn(self) -> None:
        """Warn of each note, and of a poor fit."""
        for note in self.notes:
            warn(note)
        if not self.diagnostics.ok:
            warn(f"Poor fit: {'; '.join(self.diagnostics.problems)}.")

    def __repr__(self) -> str:
        source = self.experience or f"given parameters for {self.year}"
        facts = [f"{self.model.kind} on {source}", f"{self.size} draw{'s' * (self.size > 1)}"]
        facts += [f"POOR FIT: {problem}" for problem in self.diagnostics.problems]
        return f"<Posterior of {'; '.join(facts)}>"

    def summary(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate every parameter: the rows of `parameters.csv`."""
        names, values = scalars(self.draws)
        figures = describe(values.reshape(len(names), -1), level)
        table = pd.DataFrame({"model": self.model.kind, "parameter": names, **figures})
        return table.join(self._convergence, on="parameter")

    def fitted_rates(self) -> xr.DataArray:
        """Return the model's central death rate m by `chain`, `draw`, `age` and fitted `year`."""
        if "kappa_history" not in self.draws or self.anchors.ages is None:
            raise InputError("only a fit to data has fitted rates")
        ages = np.arange(self.anchors.ages[0], self.anchors.ages[1] + 1)
        alpha, loadings = age_pattern(self.model.structure, self.draws, self.anchors, ages)
        eta = alpha[..., None] + loadings @ by_factor(self.draws, "kappa_history").mT
        coords = {**self._sample(self.draws), "age": ages, "year": self.draws["year"].to_numpy()}
        rates = LINKS[self.model.link].force(eta).reshape([len(c) for c in coords.values()])
        return xr.DataArray(rates, coords, dims=list(coords), name="m")

    def project(
        self,
        *,
        paths: int = 1,
        draws: int = 1000,
        valuation_year: int | None = None,
        max_age: int = 120,
        seed: int = 0,
    ) -> Projection:
        """Simulate `paths` independent futures for each of at most `draws` draws.

        `valuation_year` defaults to the last data year, and life tables end at `max_age`.
        """
        request = _Simulation(
            paths=paths, draws=draws, valuation_year=valuation_year, max_age=max_age, seed=seed
        )
        return Projection(*self.dynamics(request), request.paths, request.seed)

    def dynamics(self, outlook: Outlook) -> tuple[FactorWalk, dict[str, Any]]:
        """Return the law of future mortality in the thinned draws, and their labels."""
        draws, link = thin(self.draws, outlook.draws), LINKS[self.model.link]
        walk = factor_walk(self.model.structure, link, draws, self.anchors, outlook)
        return walk, self._sample(draws)

    def plot(
        self,
        kind: Literal["factors", "residuals", "traces"] = "factors",
        *,
        figure: "Figure | None" = None,
    ) -> Any:
        """Draw the fitted factors, the residual heat map or the chains, and return the axes."""
        from bayeslong.charts import fit

        choose("plot", kind, dict.fromkeys(["factors", "residuals", "traces"]))
        if kind == "traces":
            names, values = scalars(self.draws)
            shown = [i for i, name in enumerate(names) if is_headline(name)]
            return fit.traces([names[i] for i in shown], values[shown], figure)
        if self.residuals is None:
            raise InputError(f"only a fit to data has {kind} to plot")
        if kind == "residuals":
            return fit.residuals(self.residuals, figure)
        return fit.factors(self.draws, figure)

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `load_posterior`, xarray and ArviZ can open."""
        groups = {"posterior": self.draws}
        metadata = {
            "model": self.model.to_table(),
            "anchors": self.anchors.model_dump(),
            "diagnostics": asdict(self.diagnostics),
            "criteria": self.criteria,
            "notes": self.notes,
        }
        if self.sample_stats is not None:
            groups["sample_stats"] = self.sample_stats
        if self.residuals is not None:
            groups["residuals"] = self.residuals.to_dataset()
        if (data := self.experience) is not None:
            groups["observed_data"] = data.table
            metadata["experience"] = {
                "label": data.label,
                "credit": data.credit,
                "open_age": data.open_age,
            }
        store.write(path, "posterior", groups, metadata)

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return convergence(self.draws)

    @staticmethod
    def _sample(draws: xr.Dataset) -> dict[str, Any]:
        return {dim: draws[dim].to_numpy() for dim in SAMPLE}
