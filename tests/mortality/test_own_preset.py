"""A user's preset of the age-period-cohort family."""

import subprocess
import sys

import pytest

import bayeslong as bl
from bayeslong.mortality.gapc.structure import Structure, constant, linear, quadratic, young
from bayeslong.mortality.registry import model_from_table
from tests.known import BOND, CURVE, EIB, figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


class Curved(bl.CBD):
    @property
    def structure(self):
        return Structure(age_effect=False, age_functions=(constant, linear, quadratic))


def test_a_users_preset_is_loaded_alone_and_in_a_stack(denmark, tmp_path):
    models = {"own": Curved(method="classical"), "cbd": bl.CBD(method="classical")}
    for model in (models["own"], bl.Stack(models=models, weights={"own": 1, "cbd": 1})):
        fit = model.fit(denmark)
        fit.save(tmp_path / "own.nc")
        again = bl.load_posterior(tmp_path / "own.nc")
        assert again.model.to_table() == fit.model.to_table()
        before, after = (bl.price(x, BOND, curve=CURVE, paths=64, draws=16) for x in (fit, again))
        assert figure(after, "value") == figure(before, "value")


def test_a_class_with_a_built_in_name_displaces_nothing(denmark, tmp_path):
    class CBD(Curved):
        pass

    for model_class in (CBD, bl.CBD):
        model_class(method="classical").fit(denmark).save(tmp_path / "fit.nc")
        assert type(bl.load_posterior(tmp_path / "fit.nc").model) is model_class


def test_loading_without_the_class_says_what_to_import(denmark, tmp_path):
    Curved(method="classical").fit(denmark).save(tmp_path / "own.nc")
    code = "import sys, bayeslong; bayeslong.load_posterior(sys.argv[1])"
    command = [sys.executable, "-c", code, tmp_path / "own.nc"]
    error = subprocess.run(command, capture_output=True, text=True).stderr
    assert "test_own_preset.Curved, which is not defined here; import or define" in error


def test_a_subclass_of_cbd_with_other_factors_does_not_inherit_its_direction(denmark):
    options = {"method": "classical", "link": "logit"}
    same = bl.GAPC(age_effect=False, age_functions=["constant", "linear", "quadratic"], **options)
    zero = bl.LongevityZero(age=60, maturity=15)
    ours, theirs = (
        bl.price(model.fit(denmark), zero, bl.RiskNeutral(), curve=CURVE, quotes=EIB, paths=64)
        for model in (Curved(**options), same)
    )
    assert figure(ours, "value", "risk_neutral") == pytest.approx(
        figure(theirs, "value", "risk_neutral")
    )


def test_loading_warns_of_a_class_that_has_changed_or_moved(denmark, tmp_path):
    def define(third_loading, module):
        structure = Structure(age_effect=False, age_functions=(constant, linear, third_loading))
        members = {"structure": property(lambda _: structure), "__module__": module}
        return type("Edited", (bl.CBD,), members)

    define(quadratic, "first")(method="classical").fit(denmark).save(tmp_path / "fit.nc")
    define(young, "first")
    with pytest.warns(bl.BayeslongWarning, match=r"its mean.*but first\.Edited is now .*max\("):
        bl.load_posterior(tmp_path / "fit.nc")

    table = define(quadratic, "second")().to_table() | {"class": "gone.Edited"}
    with pytest.warns(bl.BayeslongWarning, match=r"gone\.Edited, and now uses second\.Edited"):
        model_from_table(table)
