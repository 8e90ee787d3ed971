"""A weighted mixture of age-period-cohort models."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field, field_serializer, field_validator, model_validator

from bayeslong.core.errors import InputError, check_names, error_context, look_up, merge_remarks
from bayeslong.core.progress import progress_bar
from bayeslong.core.spec import NonNegative, Whole, as_list
from bayeslong.core.tasks import IN_THIS_PROCESS, ResultFormat, Task, check_results
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.factor.mixture import mix_walks
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.indices import Index
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.observations import Observations
from bayeslong.inference.priors import PriorInUse
from bayeslong.inference.sampling import Sampling
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.base import Charts, MortalityModel
from bayeslong.mortality.exclusions import Exclusions
from bayeslong.mortality.gapc.base import FactorModel
from bayeslong.mortality.loading import load_posterior
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import check_member_names, prefixed, unprefixed
from bayeslong.mortality.registry import model_from_table
from bayeslong.mortality.settings import ProjectionSettings
from bayeslong.mortality.stack import weights

# The default numbers of final years to hold out.
_HOLDOUT = 5, 10
# If every member is a point estimate, the stack has this many draws to divide among them by weight.
_POINT_DRAWS = 1000
# `mix_walks` scales the factors over the ages up to this one, if known parameters name no ages.
_USUAL_AGE = 89
_Years = Annotated[tuple[Annotated[Whole, Field(ge=1)], ...], BeforeValidator(as_list)]


class Stack(MortalityModel):
    """A weighted mixture of models of one population. Each posterior draw comes from one model.

    Each model is fitted again without the last years, and forecasts every fifth cohort's survival
    through them. With p[k, i] the predictive density of model k at outcome i, the weights w are
    those that sum to 1 and maximise

        sum_i log(sum_k w[k] p[k, i]) + sum_k log(w[k])

    The second term is a Dirichlet(2) prior, without which one model would usually take all the
    weight. The posterior holds `weight` by `model`, and each model's parameters under its name,
    as in `cbd.drift`.

    Parameters
    ----------
    models : dict
        Two or more age-period-cohort models, by name. The `method`, the `priors` and the cells to
        exclude are set on each model, and not on the stack.
    holdout : int or sequence of int, default (5, 10)
        The numbers of final years to leave out, with one more fit of every model for each.
    weights : dict, optional
        Each model's weight by its name, in place of stacking. They are scaled to sum to 1.

    References
    ----------
    Yao, Vehtari, Simpson and Gelman (2018).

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
    def _check_models(cls, models: dict[str, Any]) -> dict[str, FactorModel]:
        """Turn each member given as a table into a model, and refuse any that cannot be stacked."""
        check_member_names("model", models)
        members = {}
        for name, model in models.items():
            with error_context(name):
                member = model_from_table(model) if isinstance(model, Mapping) else model
                if not isinstance(member, FactorModel) or member.is_coherent:
                    raise InputError("should be an age-period-cohort model of one population")
                members[name] = member
        return members

    @model_validator(mode="after")
    def _check_terms(self) -> Self:
        """Refuse settings that belong on the members, and weights that do not match the members.

        It is also an error to set both `weights` and `holdout`.
        """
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
    def _models_as_tables(self, models: dict[str, FactorModel]) -> dict[str, Any]:
        """Serialise each member as the plain table that a study file would hold."""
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
        names = ["weight"]
        for name, model in self.models.items():
            names += [f"{name}.{variable}" for variable in model.required_names]
        return names

    def describe(self, *, fitted: bool) -> str:
        years = " and ".join(map(str, self._holdout_lengths))
        weighting = "given" if self.weights else f"stacked on forecasts of the last {years} years"
        descriptions = (
            f"In {name}, {model.describe(fitted=fitted)}" for name, model in self.models.items()
        )
        return (
            f"Each draw is from one of {len(self.models)} models, whose weights are {weighting}. "
            + " ".join(descriptions)
        )

    def from_parameters(self, **values: Any) -> Posterior:
        """Make a posterior from the stack's `weights` and each model's known parameters.

        Each keyword is a model's name, and its value is a dict of that model's parameters.
        """
        if self.weights is None:
            raise InputError("known parameters need 'weights'")
        check_names(values, self.models)
        members = {}
        for name, model in self.models.items():
            with error_context(name):
                if not isinstance(values.get(name), Mapping):
                    raise InputError("a table of its parameters is required")
                members[name] = model.from_parameters(**values[name])
        return self._mixture_posterior(members, self._given_weights)

    def preview(self, experience: Any) -> Posterior:
        self._scoring_data(experience)
        members = {}
        for name, model in self.models.items():
            with error_context(name):
                members[name] = model.preview(experience)
        return self.with_defaults_for(experience)._mixture_posterior(members, np.ones(len(members)))

    def with_defaults_for(self, experience: Any) -> Self:
        return self.replace(
            models={
                name: model.with_defaults_for(experience) for name, model in self.models.items()
            }
        )

    def restricted_to(self, experience: Experience) -> Self:
        return self.replace(
            models={name: model.restricted_to(experience) for name, model in self.models.items()}
        )

    def tasks(self, data: Any, run: Sampling, *, progress: bool) -> list[Task]:
        """Return the tasks of each model in turn: its full fit, and a scored fit for each holdout.

        With given `weights` there are only the full fits.
        """
        scoring_data = self._scoring_data(data)
        netcdf = ResultFormat("nc", Posterior.save, load_posterior)
        tasks = []
        for name, model in self.models.items():
            inputs = [model.to_table(), data.digest(), data.labels, run.model_dump()]
            tasks.append(Task(name, partial(model.fitted, data, run), inputs, netcdf))
            for years in self._holdout_lengths:
                score = partial(weights.holdout_log_scores, model, scoring_data, years, run)
                score_inputs = [*inputs, str(scoring_data), years]
                tasks.append(Task(f"{name} without {years} years", score, score_inputs))
        return tasks

    def combine_results(self, data: Any, results: Sequence[Any]) -> Posterior:
        check_results(results)
        tasks_per_model = 1 + len(self._holdout_lengths)
        members, holdouts = {}, {}
        for i, name in enumerate(self.models):
            start = i * tasks_per_model
            members[name] = results[start]
            holdouts[name] = results[start + 1 : start + tasks_per_model]
        if self.weights:
            return self.with_defaults_for(data)._mixture_posterior(members, self._given_weights)
        scores = [np.hstack([holdout["scores"] for holdout in holdouts[name]]) for name in members]
        model_weights = weights.stacking_weights(np.array(scores))
        notes = list(self._notes_on_weights(data, holdouts))
        return self.with_defaults_for(data)._mixture_posterior(members, model_weights, notes)

    def _notes_on_weights(
        self, experience: Experience, holdouts: Mapping[str, Sequence[Any]]
    ) -> Iterator[str]:
        """Yield the reasons to doubt the weights, from each model's results on the holdouts."""
        for name, results in holdouts.items():
            for years, result in zip(self._holdout_lengths, results, strict=True):
                if len(result["problems"]):
                    yield (
                        f"The weights rest on a poor fit of {name} without {years} years: "
                        f"{'; '.join(result['problems'])}."
                    )
        last_year = self._scoring_data(experience).years[-1]
        if last_year < experience.years[-1]:
            yield (
                f"The weights rest on forecasts up to {last_year}, as later years have a jump or "
                "are left out."
            )

    def member(self, posterior: Posterior, name: str) -> Posterior:
        """Return the posterior of one model of the stack, with all that model's draws.

        It has no notes, and is not centred on a table. Its residuals, diagnostics and sampler
        statistics remain the stack's.
        """
        model = look_up("model", name, self.models)
        grid = model.structure_on(posterior.grid).checked_grid(posterior.grid)
        draws = unprefixed(posterior.draws, name)
        return replace(posterior, model=model, draws=draws, grid=grid, notes=()).uncentred()

    def model_of_each_draw(self, draws: xr.Dataset) -> Ints:
        """Return for each draw the number of its model, from 0 in the order of `models`."""
        count = count_draws(draws)
        return weights.allocate_draws(draws["weight"][0, 0].to_numpy(), count)

    def dynamics(self, posterior: Posterior, settings: ProjectionSettings) -> FactorWalk:
        draws, grid = posterior.draws, posterior.grid
        walks = [
            model.dynamics(self.member(posterior, name), settings)
            for name, model in self.models.items()
        ]
        first, last = (0, _USUAL_AGE) if grid.ages is None else grid.ages
        return mix_walks(walks, self.model_of_each_draw(draws), ages=last + 1 - first)

    def observation_noise(self, draws: xr.Dataset) -> tuple[Floats, Bools]:
        by_model = [
            model.observation_noise(unprefixed(draws, name)) for name, model in self.models.items()
        ]
        sds, are_counted = zip(*by_model, strict=True)
        model_numbers = self.model_of_each_draw(draws)
        return np.choose(model_numbers, sds), np.choose(model_numbers, are_counted)

    def priors_in_use(self, posterior: Posterior) -> dict[str, PriorInUse]:
        model_numbers = self.model_of_each_draw(posterior.draws)
        return {
            f"{name}.{key}": prior._replace(applies=model_numbers == i)
            for i, (name, model) in enumerate(self.models.items())
            if model.is_sampled and (model_numbers == i).any()
            for key, prior in model.priors_in_use(self.member(posterior, name)).items()
        }

    def assumptions(
        self, posterior: Posterior, dynamics: Dynamics, indices: Collection[Index]
    ) -> Iterator[str]:
        if posterior.best_estimate_table is not None:  # The members' remarks are on their means.
            return
        settings = ProjectionSettings(draws=50, max_age=dynamics.max_age)
        remarks = {}
        for name, model in self.models.items():
            member = self.member(posterior, name)
            member_dynamics, _ = member.dynamics(settings.replace(valuation_year=dynamics.year))
            remarks[name] = list(model.assumptions(member, member_dynamics, indices))
        yield from merge_remarks(remarks)

    def drifts_as_improvements(self, posterior: Posterior) -> dict[str, Floats]:
        return {
            f"{name}.{key}": values
            for name, model in self.models.items()
            for key, values in model.drifts_as_improvements(self.member(posterior, name)).items()
        }

    def fitted_rates(self, posterior: Posterior) -> xr.DataArray:
        rates = [self.member(posterior, name).fitted_rates() for name in self.models]
        model_numbers = self.model_of_each_draw(posterior.draws).reshape(*rates[0].shape[:2], 1, 1)
        return rates[0].copy(data=np.choose(model_numbers, rates))

    def deviance_residuals(self, posterior: Posterior) -> xr.DataArray:
        """Return the weighted mean of the models' deviance residuals."""
        shares = posterior.draws["weight"][0, 0].to_numpy()
        members = (self.member(posterior, name).deviance_residuals for name in self.models)
        total: Any = sum(share * member for share, member in zip(shares, members, strict=True))
        return total

    def observations(self, fit: Posterior, rng: np.random.Generator) -> list[Observations]:
        """Replicate the cells that all the models use, each draw under its own model.

        There are no densities, since the weights come from forecasts, and not from a likelihood.
        """
        by_model = [
            model.observations(self.member(fit, name), rng)[0]
            for name, model in self.models.items()
        ]
        if len({cells.scale for cells in by_model}) > 1:  # Some observe deaths, and others rates.
            return []
        numbers = self.model_of_each_draw(fit.draws)[:, None]
        replicated = np.choose(numbers, [cells.replicated for cells in by_model])
        expected = np.choose(numbers, [np.asarray(cells.expected) for cells in by_model])
        return [Observations(by_model[0].observed, replicated, expected)]

    def charts(self, posterior: Posterior) -> Charts:
        from bayeslong.charts import fit

        curves = {
            f"{name}: {label}": values
            for name, model in self.models.items()
            for label, values in model.factor_curves(unprefixed(posterior.draws, name)).items()
        }
        return {"members": partial(fit.estimates, curves)}

    @property
    def _holdout_lengths(self) -> tuple[int, ...]:
        """The distinct numbers of years to hold out, ascending. Empty if `weights` are given."""
        return () if self.weights else tuple(sorted(set(self.holdout)))

    @property
    def _given_weights(self) -> Floats:
        """The user's weights in the order of `models`, not yet scaled to sum to 1."""
        assert self.weights is not None
        return np.array([self.weights[name] for name in self.models])

    def _scoring_data(self, experience: Any) -> Experience:
        """Check the data, and return the part on which the models' forecasts are scored.

        That part ends early enough for its held-out years to include none that a model excludes or
        gives a jump.
        """
        if isinstance(experience, Mapping):
            raise InputError("a stack is of one population")
        disturbed: set[int] = set()
        for name, model in self.models.items():
            with error_context(name):
                disturbed |= {*model.exclude_years, *model.jump_years_in(experience)}
        scoring_data = weights.truncate_before_disturbances(
            experience, disturbed, max(self._holdout_lengths, default=0)
        )
        for years in self._holdout_lengths:
            weights.split_holdout(scoring_data, years)
        return scoring_data

    def _mixture_posterior(
        self, members: Mapping[str, Posterior], model_weights: Floats, notes: Sequence[str] = ()
    ) -> Posterior:
        """Merge the members' posteriors into one, which holds the weights and all their draws.

        A member with fewer draws than the largest has its draws repeated.
        """
        fits = list(members.values())
        grids = {fit.grid.replace(mean_age=None).model_dump_json() for fit in fits}
        mean_ages = {fit.grid.mean_age for fit in fits} - {None}
        if len(grids) > 1 or len(mean_ages) > 1:
            raise InputError("the models should all have the same 'year', 'ages' and 'mean_age'")
        shares = model_weights / model_weights.sum()
        largest = max(fits, key=lambda fit: fit.size)
        sample = largest.sample if largest.size > 1 else {"chain": [0], "draw": range(_POINT_DRAWS)}
        draws = xr.Dataset({"weight": xr.DataArray(shares, {"model": list(members)})})
        draws = draws.expand_dims({dim: np.array(labels) for dim, labels in sample.items()})
        for name, fit in members.items():
            draws = draws.merge(prefixed(fit.draws.reindex(sample, method="nearest"), name))
        residuals: Any = None
        if largest.residuals is not None:
            residuals = sum(share * fit.residuals for share, fit in zip(shares, fits, strict=True))
        diagnostics = {name: fit.diagnostics for name, fit in members.items()}
        member_notes = {name: list(fit.notes) for name, fit in members.items()}
        return Posterior(
            self,
            draws.transpose(*SAMPLE, ...),
            largest.grid.replace(mean_age=next(iter(mean_ages), None)),
            experience=largest.experience,
            residuals=residuals,
            sample_stats=largest.sample_stats,
            diagnostics=Diagnostics.combine(diagnostics),
            notes=(*merge_remarks(member_notes), *notes),
        )

    def _bayesian_fit(self, data: Any, run: Sampling, progress: bool) -> Posterior:
        tasks = self.tasks(data, run, progress=False)
        with progress_bar("Fitting the stack", len(tasks), show=progress) as advance:
            return self.combine_results(data, IN_THIS_PROCESS.run(tasks, advance))

    def _classical_fit(self, data: Any) -> Posterior:
        raise InputError("'method' belongs to each of the 'models'")
