"""Files that earlier releases wrote, under either major version of PyMC, still open whole."""

import json
import zipfile
from pathlib import Path

import pytest
import xarray as xr

import bayeslong as bl
from bayeslong.inference.store import FORMAT_VERSION
from bayeslong.mortality.registry import built_in_models
from tests.inference.stored.make import LOADERS, figures_of

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
FOLDER = Path(__file__).with_name("stored")
STORED = {
    (path.name, name): figures
    for path in sorted(FOLDER.glob("*.zip"))
    for name, figures in json.loads(zipfile.Path(path, "figures.json").read_text()).items()
}


@pytest.mark.parametrize(("archive", "name"), STORED)
def test_a_stored_result_has_its_draws_and_its_price(archive, name, tmp_path):
    with zipfile.ZipFile(FOLDER / archive) as file:
        result = LOADERS.get(name, bl.load_posterior)(file.extract(f"{name}.nc", tmp_path))
    found, expected = figures_of(name, result), dict(STORED[archive, name])
    # Other paths may move a simulated price a little.
    assert found.pop("value") == pytest.approx(expected.pop("value"), rel=1e-4)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-12)


def test_the_free_variables_in_a_stored_fit_are_those_that_its_draws_imply(tmp_path):
    with zipfile.ZipFile(FOLDER / "format_1_pymc_5_own_model.zip") as file:
        path = file.extract("free_variables.nc", tmp_path)
    fit, stored = bl.load_posterior(path), xr.load_dataset(path, group="posterior")
    implied = fit.model.model_variables(fit)
    free = {variable.name for variable in fit.model.build(fit.experience).free_RVs}
    assert free <= set(stored)
    assert free - set(fit.draws)
    for name in free - set(fit.draws):
        assert stored[name].to_numpy() == pytest.approx(implied[name].to_numpy())


def test_every_model_and_both_versions_of_pymc_are_stored_in_this_format():
    current = {key for key in STORED if key[0].startswith(f"format_{FORMAT_VERSION}_")}
    assert {name for _, name in current} >= {model.kind for model in built_in_models()} | {*LOADERS}
    assert len({archive for archive, _ in current}) >= 2
