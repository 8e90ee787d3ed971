"""Opening a saved posterior, whichever model it belongs to."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.inference import store
from bayeslong.inference.fitted import restored
from bayeslong.mortality.gapc.joint.posterior import JointPosterior
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.names import unprefixed
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.registry import model_from_table


def load_posterior(path: PathLike) -> Posterior:
    """Open a file written by `Posterior.save` or by the command. This does not import PyMC."""
    with store.reading(path, "posterior") as (groups, metadata):
        model = model_from_table(metadata["model"])
        if "populations" not in metadata:
            fit = restored(groups, metadata, model.required_names)
            return Posterior(model, **_own_parts(groups, metadata), **fit)
        fit, members = restored(groups, metadata, []), {}
        for name, own in metadata["populations"].items():
            parts = _own_parts({key: unprefixed(x, name) for key, x in groups.items()}, own)
            draws = unprefixed(fit["draws"], name)
            members[name] = Posterior(model, draws, criteria=own["criteria"], **parts)
        return JointPosterior.of(members, **fit)


def _own_parts(groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any]) -> dict[str, Any]:
    labels = metadata.get("experience")
    return {
        "grid": AgeYearGrid(**metadata["anchors"]),
        "experience": Experience(groups["observed_data"], **labels) if labels else None,
        "residuals": groups["residuals"]["residual"] if "residuals" in groups else None,
        "prior": groups.get("prior"),
    }
