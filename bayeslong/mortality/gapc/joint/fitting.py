"""The fits of a model to several populations at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayeslong.core.errors import InputError, error_context, spans
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import Sampling, sample
from bayeslong.mortality.base import SEVERAL_NEED, check_experience
from bayeslong.mortality.exclusions import FEWEST_YEARS
from bayeslong.mortality.gapc import autoregression, maximum_likelihood, parameters, shocks
from bayeslong.mortality.gapc.fisher_scoring import Estimate
from bayeslong.mortality.gapc.fitting import Fitter, check_used
from bayeslong.mortality.gapc.joint.ensemble import Ensemble
from bayeslong.mortality.gapc.joint.posterior import JointPosterior, as_common
from bayeslong.mortality.gapc.priors import DEPARTURE_SD, default_priors
from bayeslong.mortality.gapc.start import Start
from bayeslong.mortality.gapc.trend import states
from bayeslong.mortality.gapc.trend.options import SHARED
from bayeslong.mortality.names import check_names_of
from bayeslong.mortality.posterior import Posterior

if TYPE_CHECKING:
    from bayeslong.mortality.gapc.model import AgePeriodCohort

_OF_A_DEPARTURE = {
    "alpha": Prior("Normal", mu=0, sigma=DEPARTURE_SD),
    "rho": Prior("Uniform", lower=0, upper=1),
}
_LASTING = 0.99


@dataclass(frozen=True, eq=False)
class JointFitter:
    """Each population's `Fitter` by name, their `ensemble`, and `notes` on the years left out."""

    fitters: dict[str, Fitter]
    ensemble: Ensemble
    notes: tuple[str, ...]

    @classmethod
    def of(cls, model: "AgePeriodCohort", data: Any) -> Self:
        """Check that the populations go together, and choose the cells of each."""
        check_names_of("population", data if isinstance(data, Mapping) else ())
        for experience in data.values():
            check_experience(experience)
        if model.structure.cohort_effect:
            raise InputError(SEVERAL_NEED)
        model, first = model.suited_to(data), next(iter(data))
        shocks.check_owners(model.shocks, [first] if model.is_coherent else data)
        fitters, notes = {}, []
        for name, years in _shared_years(data, is_coherent=model.is_coherent).items():
            if (unused := np.setdiff1d(data[name].years, np.arange(years[0], years[1] + 1))).size:
                notes.append(
                    f"{name}: {spans(unused)} is left out, as another population lacks it."
                )
            departs = model.is_coherent and name != first
            with error_context(name):
                own = model.replace(shocks={}, jump_years=None) if departs else model
                fitter = Fitter.of(own, data[name].select(years=years), name)
                fitters[name] = replace(fitter, model=model, experience=data[name])
                if departs:
                    _check_inside(fitter, fitters[first], first)
        if model.jumps and not model.is_coherent:  # They jump together, each by its own amount.
            jumped = [year for fitter in fitters.values() for year in fitter.cells.jump_years]
            fitters = {name: fitter.with_jumps(jumped) for name, fitter in fitters.items()}
        ensemble = Ensemble([fitter.cells for fitter in fitters.values()], model.is_coherent)
        return cls(fitters, ensemble, tuple(notes))

    def build(self, *, whiten: bool) -> Any:
        """Return the `pm.Model`."""
        if not whiten:
            raise InputError("the model of several populations is built with whiten=True")
        return self._model(self.ensemble.starts()[0])

    def preview(self) -> Posterior:
        """Return a rough point fit, which always exists."""
        return self._at([start.estimate for start in self.ensemble.starts()[1]])

    def classical(self) -> Posterior:
        """Fit each population by maximum likelihood, and any departure given the first."""
        estimates: list[Estimate] = []
        for i, name in enumerate(self.fitters):
            parts = self.ensemble.given_first(estimates[0].point) if i else self.ensemble.parts
            with error_context(name):
                estimates.append(
                    maximum_likelihood.maximum_likelihood(parts[i], hold_trend=False)[1]
                )
        return self._at(estimates)

    def bayesian(self, run: Sampling, progress: bool) -> Posterior:
        """Sample one state-space model of all the populations."""
        from bayeslong.mortality.gapc.pymc_model import STANDARD

        whole, starts = self.ensemble.starts()
        initial = {
            f"{name}.{key}": value
            for (name, fitter), start in zip(self.fitters.items(), starts, strict=True)
            for key, value in fitter.initial(start).items()
        }
        model = self._model(whole)
        moved = STANDARD, ".sigma", *self._options.trend_parameters
        jitter = [x.name for x in model.free_RVs if x.name.endswith(moved)]
        trace, statistics = sample(model, run, start=initial, jitter=jitter, progress=progress)
        values: dict[str, dict[str, Floats]] = {name: {} for name in ["", *self.fitters]}
        for key, variable in trace.items():
            name, _, own = str(key).rpartition(".")
            values[name][own] = variable.to_numpy()
        shared, walkers = values.pop(""), self.ensemble.walkers
        sigma = [x.pop("sigma") for x in values.values()]
        cov = parameters.covariance(np.concatenate(sigma[:walkers], -1), shared.get("correlation"))
        states.complete(self._options, shared, [*values.values()][:walkers], run.seed)
        members: dict[str, Posterior] = {}
        for i, (name, fitter) in enumerate(self.fitters.items()):
            at = slice(i * sigma[i].shape[-1], (i + 1) * sigma[i].shape[-1])
            common = self._common(members)
            values[name]["cov"] = sigma[i][..., None] ** 2 if common else cov[..., at, at]
            members[name] = fitter.posterior(values[name], common)
        return self._joined(members, cov).judged(statistics)

    @property
    def _options(self) -> "AgePeriodCohort":
        return next(iter(self.fitters.values())).model

    def _model(self, start: Start) -> Any:
        from bayeslong.mortality.gapc.joint import pymc_model

        given = self._options.priors
        priors: dict[str, Prior] = {}
        for i, (name, fitter) in enumerate(self.fitters.items()):
            own = default_priors(fitter.cells, fitter.model)
            own = {key: given.get(key, own[key]) for key in own.keys() - {"correlation"}}
            priors |= {key: own.pop(key) for key in SHARED if key in own}
            if i >= self.ensemble.walkers:
                idle = {"drift", *fitter.model.trend_parameters}
                own = {key: own[key] for key in own.keys() - idle}
                own |= _OF_A_DEPARTURE | {key: given[key] for key in given.keys() & {"rho"}}
            priors |= {f"{name}.{key}": prior for key, prior in own.items()}
        if self.ensemble.walkers > 1:
            priors["correlation"] = given.get("correlation", Prior("Uniform", lower=-1, upper=1))
        check_used(given, priors)
        return pymc_model.build(self.ensemble, list(self.fitters), priors, start)

    def _at(self, estimates: list[Estimate]) -> Posterior:
        members: dict[str, Posterior] = {}
        known = np.all(
            [p.informative_years for p in self.ensemble.parts[: self.ensemble.walkers]], 0
        )
        surprises, problems = [], []
        for (name, fitter), estimate in zip(self.fitters.items(), estimates, strict=True):
            point = maximum_likelihood.point_parameters(fitter.cells, estimate)
            if common := self._common(members):
                point = _reverting(point, fitter)
                problems += [f"{name}: its departure does not fade"] * int(point["rho"] > _LASTING)
            else:
                surprises.append(
                    maximum_likelihood.surprises(fitter.cells, point["kappa_history"], known)
                )
            members[name] = fitter.at(point, estimate, common)
            problems += [f"{name}: {problem}" for problem in members[name].diagnostics.problems]
        products = np.hstack(surprises).T @ np.hstack(surprises)
        joint = self._joined(members, products[None, None])
        return replace(joint, diagnostics=Diagnostics(problems=tuple(problems)))

    def _common(self, members: Mapping[str, Posterior]) -> Any:
        """Return the draws that the next population departs from, if it does."""
        departs = len(members) >= self.ensemble.walkers
        return as_common(next(iter(members.values())).draws) if departs else None

    def _joined(self, members: dict[str, Posterior], cov: Floats) -> JointPosterior:
        notes = [f"{name}: {note}" for name, member in members.items() for note in member.notes]
        return JointPosterior.joining(members, cov, notes=(*self.notes, *notes))


def _shared_years(
    data: Mapping[str, Experience], *, is_coherent: bool
) -> dict[str, tuple[int, int]]:
    """Return the years to fit. All end together, and only a departure can start later."""
    starts = [experience.years[0] for experience in data.values()]
    last = min(experience.years[-1] for experience in data.values())
    if last + 1 - max(starts) < FEWEST_YEARS:
        own = "; ".join(f"{name} has {spans(each.years)}" for name, each in data.items())
        raise InputError(f"the populations need {FEWEST_YEARS} years in common, but {own}")
    earliest = starts[0] if is_coherent else max(starts)
    return {name: (max(start, earliest), last) for name, start in zip(data, starts, strict=True)}


def _check_inside(own: Fitter, reference: Fitter, name: str) -> None:
    inside = np.isin(own.cells.predictor.ages, reference.cells.predictor.ages).all()
    if not inside or own.experience.band != reference.experience.band:
        raise InputError(
            f"it departs from the first population, {name}, so it needs ages and bands among "
            f"those of {reference.experience}"
        )


def _reverting(point: dict[str, Floats], fitter: Fitter) -> dict[str, Floats]:
    """Put an AR(1) process about the factor's mean in the place of its walk."""
    kappa = point["kappa_history"][:, 0]
    rho, sigma = autoregression.least_squares(
        np.outer(kappa, kappa), fitter.cells.informative_years
    )
    process = {"rho": np.array(rho), "kappa_mean": np.zeros(()), "cov": np.array([[sigma**2]])}
    return {name: value for name, value in point.items() if name != "drift"} | process
