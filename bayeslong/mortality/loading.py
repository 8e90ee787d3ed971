"""Opening a saved posterior, whichever model it belongs to."""

from bayeslong.core.spec import from_table
from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.inference import store
from bayeslong.inference.fitted import restored
from bayeslong.mortality import MODELS
from bayeslong.mortality.parameters import Anchors
from bayeslong.mortality.posterior import Posterior


def load_posterior(path: PathLike) -> Posterior:
    """Open a file written by `Posterior.save` or by the command. This does not import PyMC."""
    with store.reading(path, "posterior") as (groups, metadata):
        model, labels = from_table(metadata["model"], MODELS), metadata.get("experience")
        return Posterior(
            model,
            anchors=Anchors(**metadata["anchors"]),
            experience=Experience(groups["observed_data"], **labels) if labels else None,
            residuals=groups["residuals"]["residual"] if "residuals" in groups else None,
            prior=groups.get("prior"),
            **restored(groups, metadata, model.required_names),
        )
