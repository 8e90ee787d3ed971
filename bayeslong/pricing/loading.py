"""`load_prices`: the prices that `Prices.save` stored."""

from bayeslong.core.types import PathLike
from bayeslong.inference import store
from bayeslong.pricing import storage
from bayeslong.pricing.prices import Prices


def load_prices(path: PathLike) -> Prices:
    """Open stored prices.

    Parameters
    ----------
    path
        A netCDF file from `Prices.save`, or the `prices.nc` of a run of the command.

    Returns
    -------
    Prices
        The draws and every table, as they were saved.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> zero = bl.LongevityZero(age=65, maturity=10)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "prices.nc")
    ...     bl.price(posterior, zero, curve=bl.FlatCurve(0.03), paths=64).save(path)
    ...     bl.load_prices(path)
    <Prices of longevity_zero under real_world; 1 draw>
    """
    with store.reading(path, "prices") as (groups, metadata):
        parameters = groups["parameters"]["parameters"]
        tables = storage.read_tables(groups)
        repeats = storage.read_repeats(groups)
        return Prices(groups["posterior"], parameters, tables, metadata, repeats)
