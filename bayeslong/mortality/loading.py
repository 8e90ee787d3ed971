"""Opening a saved posterior, whichever model it belongs to."""

from bayeslong.core.spec import from_table
from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.inference import store
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.mortality import MODELS
from bayeslong.mortality.parameters import Anchors
from bayeslong.mortality.posterior import Posterior


def load_posterior(path: PathLike) -> Posterior:
    """Open a file written by `Posterior.save` or by the command. This does not import PyMC."""
    with store.reading(path, "posterior") as (groups, metadata):
        model, checks = from_table(metadata["model"], MODELS), metadata["diagnostics"]
        draws = groups["posterior"]
        if absent := set(model.required_names) - set(draws):
            raise KeyError(min(absent))
        labels = metadata.get("experience")
        return Posterior(
            model,
            draws,
            Anchors(**metadata["anchors"]),
            diagnostics=Diagnostics(**{**checks, "problems": tuple(checks["problems"])}),
            experience=Experience(groups["observed_data"], **labels) if labels else None,
            residuals=groups["residuals"]["residual"] if "residuals" in groups else None,
            sample_stats=groups.get("sample_stats"),
            prior=groups.get("prior"),
            criteria=metadata["criteria"],
            notes=tuple(metadata["notes"]),
        )
