"""A weighted mixture of age-period-cohort models."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from bayeslong.core.errors import InputError, check_names, choose, error_context, with_names
from bayeslong.core.progress import progress_bar
from bayeslong.core.spec import NonNegative, Whole, as_list
from bayeslong.core.tasks import IN_THIS_PROCESS, ResultFormat, Task, check_results
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.mixture import mixed
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.indices import Index
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.priors import PriorInUse
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.base import Charts, Model
from bayeslong.mortality.exclusions import Exclusions
from bayeslong.mortality.gapc.fitting import Fitter
from bayeslong.mortality.gapc.model import AgePeriodCohort
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.loading import load_posterior
from bayeslong.mortality.names import check_names_of, prefixed, unprefixed
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.registry import model_from_table
from bayeslong.mortality.settings import ProjectionSettings
from bayeslong.mortality.stack import weights

_HOLDOUT = 5, 10
# The draws of a stack of point fits, among which the weights are shared out.
_POINT_DRAWS = 1000
# The last age by which factors are scaled, if known parameters name none.
_USUAL_AGE = 89
_Years = Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], BeforeValidator(as_list)]


class Stack(Model):
    """Several models of one population as one posterior, in which each draw is one model's.

    Each model is fitted again without the last years, and forecasts every fifth cohort's survival
    through them. The weights are those under which the mixture of the forecasts scores best.

    Parameters
    ----------
    models
        Two or more age-period-cohort models, by name.
    holdout
        The numbers of years to leave out, one fit for each.
    weights
        Each model's weight by its name, in place of stacking. They are scaled to sum to 1.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> models = {"cbd": bl.CBD(method="classical"), "apc": bl.APC(method="classical")}
    >>> posterior = Stack(models=models).fit(experience)
    >>> posterior.draws["weight"].mean(["chain", "draw"]).sum().round(6).item()
    1.0
    """

    models: dict[str, Any]
    holdout: Annotated[_Years, Field(min_length=1)] = _HOLDOUT
    weights: dict[str, NonNegative] | None = None

    @field_validator("models")
    @classmethod
    def _members(cls, models: dict[str, Any]) -> dict[str, AgePeriodCohort]:
        check_names_of("model", models)
        found = {}
        for name, model in models.items():
            with error_context(name):
                member = model_from_table(model) if isinstance(model, Mapping) else model
                if not isinstance(member, AgePeriodCohort) or member.is_coherent:
                    raise InputError("should be an age-period-cohort model of one population")
                found[name] = member
        return found

    @model_validator(mode="after")
    def _own_keys(self) -> Self:
        for key in ["method", *Exclusions.model_fields]:
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key!r} belongs to each of the 'models'")
        if self.weights is not None and self.holdout != _HOLDOUT:
            raise ValueError("'holdout' is for finding the weights, and they are given")
        if self.weights is not None and (
            self.weights.keys() != self.models.keys() or not any(self.weights.values())
        ):
            raise ValueError(
                f"'weights' should weigh each of {', '.join(self.models)}, not all by 0"
            )
        return self

    @field_serializer("models")
    def _tables(self, models: dict[str, AgePeriodCohort]) -> dict[str, Any]:
        return {name: model.to_table() for name, model in models.items()}

    @property
    def is_sampled(self) -> bool:
        return any(model.is_sampled for model in self.models.values())

    @property
    def starts_from_data(self) -> bool:  # type: ignore[override]
        return all(model.starts_from_data for model in self.models.values())

    @property
    def formula(self) -> str:
        return "; ".join(f"{name}: {model.formula}" for name, model in self.models.items())

    @property
    def closure(self) -> str:
        return "each model has its own closure"

    @property
    def required_names(self) -> list[str]:
        named = self.models.items()
        return [
            "weight",
            *(f"{name}.{key}" for name, model in named for key in model.required_names),
        ]

    def describe(self, *, fitted: bool) -> str:
        years = " and ".join(map(str, self._holdout))
        how = "given" if self.weights else f"stacked on forecasts of the last {years} years"
        each = (
            f"In {name}, {model.describe(fitted=fitted)}" for name, model in self.models.items()
        )
        return (
            f"Each draw is from one of {len(self.models)} models, whose weights are {how}. "
            + " ".join(each)
        )

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior from the `weights`, and each model's known parameters by its name."""
        if self.weights is None:
            raise InputError("known parameters need 'weights'")
        check_names(values, self.models)
        members = {}
        for name, model in self.models.items():
            with error_context(name):
                if not isinstance(values.get(name), Mapping):
                    raise InputError("a table of its parameters is required")
                members[name] = model.from_parameters(**values[name])
        return self._joined(members, self._given_weights)

    def preview(self, experience: Any) -> Posterior:
        self._scored(experience)
        members = {}
        for name, model in self.models.items():
            with error_context(name):
                members[name] = model.preview(experience)
        return self.suited_to(experience)._joined(members, np.ones(len(members)))

    def suited_to(self, experience: Any) -> Self:
        return self.replace(models={n: m.suited_to(experience) for n, m in self.models.items()})

    def restricted_to(self, experience: Experience) -> Self:
        return self.replace(models={n: m.restricted_to(experience) for n, m in self.models.items()})

    def tasks(self, data: Any, run: Sampling, *, progress: bool) -> list[Task]:
        """Return each model's fit, and then its scores for each `holdout`."""
        calm = self._scored(data)
        found, form = [], ResultFormat("nc", Posterior.save, load_posterior)
        for name, model in self.models.items():
            inputs = [model.to_table(), data.digest(), data.labels, run.model_dump()]
            found.append(Task(name, partial(model.fitted, data, run), inputs, form))
            for years in self._holdout:
                work = partial(weights.log_scores, model, calm, years, run)
                found.append(
                    Task(f"{name} without {years} years", work, [*inputs, str(calm), years])
                )
        return found

    def assembled(self, data: Any, results: Sequence[Any]) -> Posterior:
        check_results(results)
        size = 1 + len(self._holdout)
        own = {name: results[i * size : (i + 1) * size] for i, name in enumerate(self.models)}
        members = {name: fit for name, (fit, *_) in own.items()}
        if self.weights:
            return self.suited_to(data)._joined(members, self._given_weights)
        scores = np.array([np.hstack([x["scores"] for x in rest]) for _, *rest in own.values()])
        doubts = [
            f"The weights rest on a poor fit of {name} without {years} years: "
            f"{'; '.join(found['problems'])}."
            for name, (_, *rest) in own.items()
            for years, found in zip(self._holdout, rest, strict=True)
            if len(found["problems"])
        ]
        if (last := self._scored(data).years[-1]) < data.years[-1]:
            doubts.append(
                f"The weights rest on forecasts up to {last}, as later years have a jump or are "
                "left out."
            )
        return self.suited_to(data)._joined(members, weights.stacking(scores), doubts)

    def member(self, posterior: Posterior, name: str) -> Posterior:
        """Return one model's own posterior, with all its draws."""
        model = choose("model", name, self.models)
        grid = model.structure.checked_grid(posterior.grid)
        draws = unprefixed(posterior.draws, name)
        return replace(posterior, model=model, draws=draws, grid=grid, notes=())

    def owners(self, draws: xr.Dataset) -> Ints:
        count = count_draws(draws)
        return weights.owners(draws["weight"][0, 0].to_numpy(), count)

    def dynamics(
        self, draws: xr.Dataset, grid: AgeYearGrid, settings: ProjectionSettings
    ) -> FactorWalk:
        walks = [
            model.dynamics(unprefixed(draws, name), model.structure.checked_grid(grid), settings)
            for name, model in self.models.items()
        ]
        first, last = grid.ages or (0, _USUAL_AGE)
        return mixed(walks, self.owners(draws), ages=last + 1 - first)

    def scatter(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        own = [model.scatter(unprefixed(draws, name)) for name, model in self.models.items()]
        sd, is_counted = (np.choose(self.owners(draws), x) for x in zip(*own, strict=True))
        return sd, is_counted

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        owners = self.owners(posterior.draws)
        return {
            f"{name}.{key}": used._replace(applies=owners == i)
            for i, (name, model) in enumerate(self.models.items())
            if model.is_sampled and (owners == i).any()
            for key, used in model.priors_in_use(self.member(posterior, name)).items()
        }

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        settings, remarks = ProjectionSettings(draws=50, max_age=dynamics.max_age), {}
        for name, model in self.models.items():
            member = self.member(posterior, name)
            own, _ = member.dynamics(settings.replace(valuation_year=dynamics.year))
            remarks[name] = list(model.assumptions(member, own, indices))
        yield from with_names(remarks)

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        own = [self.member(posterior, name).fitted_rates() for name in self.models]
        owners = self.owners(posterior.draws).reshape(*own[0].shape[:2], 1, 1)
        return own[0].copy(data=np.choose(owners, own))

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        curves = {
            f"{name}: {label}": values
            for name in self.models
            for label, values in fit.factor_curves(unprefixed(posterior.draws, name)).items()
        }
        return {"members": partial(fit.estimates, curves)}

    @property
    def _holdout(self) -> tuple[int, ...]:
        return () if self.weights else tuple(sorted(set(self.holdout)))

    @property
    def _given_weights(self) -> Floats:
        return np.array([(self.weights or {})[name] for name in self.models])

    def _scored(self, experience: Any) -> Experience:
        """Check the data, and return the part whose last years are to decide the weights."""
        if isinstance(experience, Mapping):
            raise InputError("a stack is of one population")
        disturbed: set[int] = set()
        for name, model in self.models.items():
            with error_context(name):
                disturbed |= {*model.exclude_years, *Fitter.of(model, experience).cells.jump_years}
        calm = weights.calm_part(experience, disturbed, max(self._holdout, default=0))
        for years in self._holdout:
            weights.held_out(calm, years)
        return calm

    def _joined(
        self, members: Mapping[str, Posterior], shares: Floats, notes: Sequence[str] = ()
    ) -> Posterior:
        fits = list(members.values())
        places = {fit.grid.replace(mean_age=None).model_dump_json() for fit in fits}
        middles = {fit.grid.mean_age for fit in fits} - {None}
        if len(places) > 1 or len(middles) > 1:
            raise InputError("the models should all have the same 'year', 'ages' and 'mean_age'")
        largest, shares = max(fits, key=lambda fit: fit.size), shares / shares.sum()
        sample = largest.sample if largest.size > 1 else {"chain": [0], "draw": range(_POINT_DRAWS)}
        draws = xr.Dataset({"weight": xr.DataArray(shares, {"model": list(members)})})
        draws = draws.expand_dims({dim: np.array(labels) for dim, labels in sample.items()})
        for name, fit in members.items():
            draws = draws.merge(prefixed(fit.draws.reindex(sample, method="nearest"), name))
        residuals: Any = None
        if largest.residuals is not None:
            residuals = sum(w * fit.residuals for w, fit in zip(shares, fits, strict=True))
        return Posterior(
            self,
            draws.transpose(*SAMPLE, ...),
            largest.grid.replace(mean_age=next(iter(middles), None)),
            experience=largest.experience,
            residuals=residuals,
            sample_stats=largest.sample_stats,
            diagnostics=Diagnostics.of_all({name: x.diagnostics for name, x in members.items()}),
            notes=(*with_names({name: [*x.notes] for name, x in members.items()}), *notes),
        )

    @property
    def _prior_names(self) -> list[str]:
        return []

    def _bayesian_fit(self, data: Any, run: Sampling, progress: bool) -> Posterior:
        tasks = self.tasks(data, run, progress=False)
        with progress_bar("Fitting the stack", len(tasks), show=progress) as advance:
            return self.assembled(data, IN_THIS_PROCESS.run(tasks, advance))

    def _classical_fit(self, data: Any) -> Posterior:
        raise InputError("'method' belongs to each of the 'models'")
