"""Opening a saved curve."""

from bayeslong.core.spec import from_table
from bayeslong.core.types import PathLike
from bayeslong.data.yields import Yields
from bayeslong.inference import store
from bayeslong.inference.fitted import restored
from bayeslong.rates import CURVES
from bayeslong.rates.afns import AFNS
from bayeslong.rates.posterior import REQUIRED, CurvePosterior


def load_curve(path: PathLike) -> CurvePosterior:
    """Open a file written by `CurvePosterior.save` or by the command. This imports no PyMC."""
    with store.reading(path, "curve") as (groups, metadata):
        labels, shift = metadata.get("yields"), metadata["shift"]
        return CurvePosterior(
            from_table(metadata["model"], [AFNS]),
            yields=labels and Yields(groups["observed_data"]["yields"].to_pandas(), **labels),
            shift=shift and from_table(shift, CURVES),
            **restored(groups, metadata, REQUIRED),
        )
