"""Opening a saved curve."""

from bayeslong.core.spec import from_table
from bayeslong.core.types import PathLike
from bayeslong.data.yields import Yields
from bayeslong.inference import store
from bayeslong.inference.fitted import read_fit_fields
from bayeslong.rates import CURVES
from bayeslong.rates.afns import AFNS
from bayeslong.rates.posterior import REQUIRED_NAMES, CurvePosterior


def load_curve(path: PathLike) -> CurvePosterior:
    """Open a curve that `CurvePosterior.save` or the command wrote. Loading imports no PyMC.

    Parameters
    ----------
    path
        The netCDF file.

    Returns
    -------
    CurvePosterior
        The curve as it was saved, with its yields and any shift.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> curve = AFNS().from_parameters(state=[0.03, 0, 0], decay=0.5, sigma=[0, 0, 0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder) / "curve.nc"
    ...     curve.save(path)
    ...     load_curve(path).zero_rates(10).round(6).item()
    0.03
    """
    with store.reading(path, "curve") as (groups, metadata):
        model = from_table(metadata["model"], [AFNS])
        yields = None
        if metadata.get("yields"):
            yields = Yields(groups["observed_data"]["yields"].to_pandas(), **metadata["yields"])
        shift = from_table(metadata["shift"], CURVES) if metadata["shift"] else None
        fit_fields = read_fit_fields(groups, metadata, REQUIRED_NAMES)
        return CurvePosterior(model, yields=yields, shift=shift, **fit_fields)
