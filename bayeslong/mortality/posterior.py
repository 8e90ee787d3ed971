"""A fitted model: its draws, its checks and its data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import xarray as xr

from bayeslong.core.errors import InputError, choose
from bayeslong.core.types import Floats, Ints, PathLike
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.inference import store
from bayeslong.inference.fitted import Fitted
from bayeslong.inference.summary import scalars, thin
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.projection import Projection, Simulation
from bayeslong.mortality.settings import ProjectionSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayeslong.mortality.base import Charts, Model


@runtime_checkable
class HasConstraints(Protocol):
    """A model whose parameters are identified by constraints that can be changed after a fit."""

    def reexpressed(self, posterior: "Posterior", **constraints: Any) -> xr.Dataset:
        """Return a fit's draws under other constraints."""


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fitted):
    """Draws of a model's parameters, from a fit, from known values or from your own sampler.

    Attributes
    ----------
    model
        The model, with its likelihood resolved.
    draws
        The parameters by `chain` and `draw`. `kappa`, `mu0` or `state` is the state at the end of
        the last data year.
    diagnostics
        R-hat, ESS and divergences, and whether they pass.
    experience, residuals
        The data of a fit, and its Pearson residuals by age and year (NaN where left out).
    sample_stats
        The sampler's statistics.
    prior
        Draws from the prior, for an affine fit.
    criteria
        The log-likelihood and the information criteria.
    notes
        What was left out of the fit, and where the model describes the data badly.
    """

    model: "Model"
    draws: xr.Dataset
    grid: AgeYearGrid
    experience: Experience | None = None
    residuals: xr.DataArray | None = None
    prior: xr.Dataset | None = None

    @property
    def year(self) -> int:
        """The last data year, or 0 if given parameters name none."""
        return self.grid.year

    @property
    def populations(self) -> Mapping[str, "Posterior"]:
        """Each population's own posterior by its name, if several were fitted together."""
        return {}

    @property
    def parts(self) -> Mapping[str, "Posterior"]:
        """Those, or else this posterior under an empty name."""
        return self.populations or {"": self}

    @property
    def experiences(self) -> dict[str, Experience]:
        """The data of each of the `parts` that has any."""
        return {name: part.experience for name, part in self.parts.items() if part.experience}

    def __repr__(self) -> str:
        given = "given parameters" + f" for {self.year}" * bool(self.year)
        return self._describe(self.experience or given)

    def fitted_rates(self) -> xr.DataArray:
        """Return the model's central death rate m by `chain`, `draw`, `age` and fitted `year`."""
        if self.residuals is None:
            raise InputError("only a fit to data has fitted rates")
        return self.model.fitted_rates(self)

    def reexpressed(self, **constraints: Any) -> "Posterior":
        """Return an age-period-cohort fit under other constraints. Rates and prices do not change.

        Parameters
        ----------
        **constraints
            `kappa_zero_in`, the year in which each factor is 0; `unit_beta`, for a `beta` whose
            squares sum to 1; and `gamma_zero_at`, years of birth at which `gamma` is 0, one for
            each of its constraints. Any that is left out is the model's own.
        """
        if self.residuals is None:
            raise InputError("only a fit to data can be re-expressed")
        if not isinstance(self.model, HasConstraints):
            raise InputError(f"the model {self.model.kind!r} has no constraints to change")
        return replace(self, draws=self.model.reexpressed(self, **constraints))

    @property
    def fitted_coords(self) -> dict[str, Ints]:
        """The fitted ages and years."""
        assert self.residuals is not None
        return {dim: self.residuals[dim].to_numpy() for dim in ("age", "year")}

    def on_grid(self, rates: Floats) -> xr.DataArray:
        """Label (sample, age, year) central death rates."""
        coords = self.sample | self.fitted_coords
        values = rates.reshape([len(labels) for labels in coords.values()])
        return xr.DataArray(values, coords, dims=list(coords), name="m")

    @property
    def headline(self) -> list[str]:
        """The scalar parameters: none by age, year or cohort, and no covariance's mirror."""
        long = [d for d in map(str, self.draws.dims) if d.endswith(("age", "year", "cohort"))]
        names = scalars(self.draws.drop_dims(long))[0]
        places = (name.rstrip("]").partition("[")[2].split(",") for name in names)
        return [
            name
            for name, at in zip(names, places, strict=True)
            if "cov[" not in name or at == sorted(at)
        ]

    def project(
        self,
        *,
        paths: int = 1,
        draws: int = 1000,
        valuation_year: int | None = None,
        max_age: int = 120,
        seed: int = 0,
        population: str | None = None,
    ) -> Projection:
        """Simulate `paths` independent futures for each of at most `draws` draws.

        `valuation_year` defaults to the last data year, and life tables end at `max_age`. With the
        same `seed`, each `population` of a joint fit is part of the same futures.
        """
        settings = ProjectionSettings(draws=draws, valuation_year=valuation_year, max_age=max_age)
        dynamics, sample = self.dynamics(settings)
        return Projection(dynamics.of(population), sample, Simulation(paths=paths, seed=seed))

    def dynamics(self, settings: ProjectionSettings) -> tuple[Dynamics, dict[str, Any]]:
        """Return the law of future mortality in the thinned draws, and their labels."""
        draws = thin(self.draws, settings.draws)
        return self.model.dynamics(draws, self.grid, settings), replace(self, draws=draws).sample

    def thinned(self, most: int) -> "Posterior":
        """Keep the draws that a pricing of at most so many uses."""
        return replace(self, draws=thin(self.draws, most))

    def plot(self, kind: str | None = None, *, figure: "Figure | None" = None) -> Any:
        """Draw a chart of the fit, by default the first that applies, and return the axes.

        Parameters
        ----------
        kind
            "factors": the age effects and period factors. "cohort_effects": the fitted and the
            projected ones. "cohorts": an affine model's fitted cohorts. "priors": its priors
            beside its posterior. "members": the factors of a stack's models. "residuals": a heat
            map. "traces": the chains.
        figure
            The matplotlib figure to draw on. By default pyplot makes one.
        """
        if not (charts := self.charts):
            raise InputError("only a fit to data, or several draws, have something to plot")
        return choose("plot", next(iter(charts)) if kind is None else kind, charts)(figure)

    @property
    def charts(self) -> "Charts":
        """The charts that apply, by kind."""
        from bayeslong.charts import fit

        charts = {}
        if self.residuals is not None:
            charts = self.model.charts(self) | {"residuals": partial(fit.residuals, self.residuals)}
        if self.prior is not None:
            charts["priors"] = partial(fit.priors, self.prior, self.draws)
        return charts | self._traces()

    def save(self, path: PathLike) -> None:
        """Write a netCDF file that `load_posterior`, xarray and ArviZ can open."""
        groups, metadata = self._stored()
        own_groups, own = self.own_parts()
        store.write(path, "posterior", groups | own_groups, metadata | own)

    def own_parts(self) -> tuple[dict[str, xr.Dataset], dict[str, Any]]:
        """Return the groups and the metadata that a posterior of mortality adds to any other."""
        groups, metadata = {}, {"anchors": self.grid.model_dump()}
        if self.prior is not None:
            groups["prior"] = self.prior
        if self.residuals is not None:
            groups["residuals"] = self.residuals.to_dataset()
        if (data := self.experience) is not None:
            groups["observed_data"], metadata["experience"] = data.table, data.labels
        return groups, metadata
