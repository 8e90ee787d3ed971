"""Opening a saved posterior, whichever model it belongs to."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from bayeslong.core.types import PathLike
from bayeslong.data.experience import Experience
from bayeslong.inference import store
from bayeslong.inference.fitted import read_fit_fields
from bayeslong.mortality.gapc.joint.posterior import JointPosterior
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import unprefixed
from bayeslong.mortality.registry import model_from_table
from bayeslong.mortality.scenarios.posterior import OutsideModel, Scenarios


def load_posterior(path: PathLike) -> Posterior:
    """Open a mortality posterior that `Posterior.save` or the command wrote.

    Loading imports no PyMC, and runs no code from the file. A model class of your own must be
    defined or imported first.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    Posterior
        The fit as it was saved, with its model, data and diagnostics.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayeslong as bl
    >>> posterior = bl.Affine().from_parameters(age=65, mu0=0.02, a=0.09)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "posterior.nc"
    ...     posterior.save(path)
    ...     load_posterior(path)
    <Posterior of affine on given parameters; 1 draw>
    """
    with store.reading(path, "posterior") as (groups, metadata):
        model = model_from_table(metadata["model"])
        if isinstance(model, OutsideModel):
            return Scenarios(groups["posterior"]["m"])
        if "populations" not in metadata:
            fit_fields = read_fit_fields(groups, metadata, model.required_names)
            return Posterior(model, **_population_fields(groups, metadata), **fit_fields)
        fit_fields = read_fit_fields(groups, metadata, [])
        members = {}
        for name, member_metadata in metadata["populations"].items():
            member_groups = {key: unprefixed(group, name) for key, group in groups.items()}
            fields = _population_fields(member_groups, member_metadata)
            draws = unprefixed(fit_fields["draws"], name)
            members[name] = Posterior(model, draws, criteria=member_metadata["criteria"], **fields)
        return JointPosterior.from_members(members, **fit_fields)


def _population_fields(
    groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any]
) -> dict[str, Any]:
    """Read one population's grid, experience, residuals, prior draws and table from a file."""
    labels, table_labels = metadata.get("experience"), metadata.get("best_estimate")
    table = Experience(groups["best_estimate"], **table_labels) if table_labels else None
    return {
        "grid": AgeYearGrid(**metadata["anchors"]),
        "experience": Experience(groups["observed_data"], **labels) if labels else None,
        "residuals": groups["residuals"]["residual"] if "residuals" in groups else None,
        "prior": groups.get("prior"),
        "best_estimate_table": table,
    }
