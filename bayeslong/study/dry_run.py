"""A study tried on quick preview fits, so that bad input is refused before any sampling."""

from itertools import product
from pathlib import Path

from bayeslong.core.errors import error_context
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import find_refusals
from bayeslong.pricing.run import dry_run
from bayeslong.study.reading import Study, StudyModel


def check_sizes(study: Study, unfitted: list[StudyModel]) -> None:
    """Refuse a pricing or a hedge that would be too large once the `unfitted` models are sampled.

    Their previews do not have all the draws yet, so the number of draws is taken from `[sampling]`.
    Nothing is checked if none of these models is fitted by sampling.
    """
    if any(entry.model.is_sampled for entry in unfitted):
        for job in [study.job, *(hedge.job for hedge in study.hedges.values())]:
            job.settings.check_size(study.sampling.draws * study.sampling.chains)


def dry_run_study(study: Study, posteriors: dict[str, Posterior], hmd_dir: Path | None) -> None:
    """Try the study's hedges and prices quickly under each posterior, to raise `InputError` early.

    The `posteriors` are keyed by model name, which is "" for a lone `[model]`. With named models,
    an instrument that only some of them can price is skipped under the others, and is no error.
    """
    job = study.job
    for table, posterior in product(study.tables.values(), posteriors.values()):
        table.tables_for(posterior, hmd_dir)
    for (name, hedge), posterior in product(study.hedges.items(), posteriors.values()):
        with error_context(f"[hedges.{name}]"):
            hedge.prepare(posterior.dynamics(hedge.job.settings)[0])
    if "" in posteriors:
        dry_run(posteriors[""], job)
        return
    for name, refused in find_refusals(posteriors, job).items():
        with error_context(name):
            dry_run(posteriors[name], job.without(refused))
