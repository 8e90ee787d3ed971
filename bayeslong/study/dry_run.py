"""A study tried on rough fits, so that bad input is refused before any sampling."""

from itertools import product

from bayeslong.core.errors import error_context
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import refusals_of
from bayeslong.pricing.run import dry_run
from bayeslong.study.reading import Candidate, Study


def check_sizes(study: Study, waiting: list[Candidate]) -> None:
    """Refuse a pricing or a hedge that would be too large, if a `waiting` model is sampled."""
    if any(each.model.is_sampled for each in waiting):
        for job in [study.job, *(task.job for task in study.hedges.values())]:
            job.settings.check_size(study.sampling.draws * study.sampling.chains)


def dry_run_study(study: Study, posteriors: dict[str, Posterior]) -> None:
    """Raise whatever `InputError` its hedges and prices would, under each model by name."""
    job = study.job
    for (name, task), posterior in product(study.hedges.items(), posteriors.values()):
        with error_context(f"[hedges.{name}]"):
            task.prepared(posterior.dynamics(task.job.settings)[0])
    if "" in posteriors:
        dry_run(posteriors[""], job)
        return
    for name, refused in refusals_of(posteriors, job).items():
        with error_context(name):
            dry_run(posteriors[name], job.without(refused))
