"""A study tried on quick preview fits, so that bad input is refused before any sampling."""

from itertools import product

from bayeslong.core.errors import error_context
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import find_refusals
from bayeslong.pricing.run import dry_run
from bayeslong.study.reading import Study, StudyModel


def check_sizes(study: Study, unfitted: list[StudyModel]) -> None:
    """Refuse a pricing or hedge that would be too large with the draws of the `unfitted` models."""
    if any(entry.model.is_sampled for entry in unfitted):
        for job in [study.job, *(hedge.job for hedge in study.hedges.values())]:
            job.settings.check_size(study.sampling.draws * study.sampling.chains)


def dry_run_study(study: Study, posteriors: dict[str, Posterior]) -> None:
    """Raise any `InputError` that the study's hedges and prices would, under each posterior.

    The `posteriors` are by their models' names. That of a lone `[model]` is "".
    """
    job = study.job
    for (name, hedge), posterior in product(study.hedges.items(), posteriors.values()):
        with error_context(f"[hedges.{name}]"):
            hedge.prepare(posterior.dynamics(hedge.job.settings)[0])
    if "" in posteriors:
        dry_run(posteriors[""], job)
        return
    for name, refused in find_refusals(posteriors, job).items():
        with error_context(name):
            dry_run(posteriors[name], job.without(refused))
