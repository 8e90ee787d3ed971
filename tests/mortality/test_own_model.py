"""A user's preset, and a new family that writes only what the base classes require."""

import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from bayeslong.dynamics.base import NO_ADJUSTMENT, Dynamics, Paths
from bayeslong.mortality.base import Model
from bayeslong.mortality.gapc.structure import Structure, constant, linear, quadratic, young
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.registry import model_from_table
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.settings import PricingSettings
from bayeslong.report.page import write_report
from tests.known import BOND, CURVE, EIB, figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

DRIFT, SIGMA = -0.015, 0.03


class Curved(bl.CBD):
    @property
    def structure(self):
        return Structure(age_effect=False, age_functions=(constant, linear, quadratic))


class GompertzPaths(Paths):
    def __init__(self, dynamics, innovations, moves):
        super().__init__(moves, dynamics.max_age)
        self._dynamics, self._innovations, self._moves = dynamics, innovations, moves

    def force(self, age, time):
        steps = range(self._dynamics.gap + time)
        walk = sum(
            DRIFT + SIGMA * self._moves.adjusted_innovation(self._innovations, t, 0) for t in steps
        )
        return np.exp(self._dynamics.level[:, None] + 0.1 * (age - 60) + walk)


@dataclass(frozen=True, eq=False, kw_only=True)
class GompertzDynamics(Dynamics):
    level: np.ndarray
    factors = 1

    def __len__(self):
        return len(self.level)

    def _take(self, draws):
        return replace(self, level=self.level[draws])

    def paths(self, noise, moves=NO_ADJUSTMENT):
        return GompertzPaths(self, noise, moves)


class Gompertz(Model):
    """Gompertz's law, whose level is a random walk."""

    def _bayesian_fit(self, data, run, progress):
        level = np.log(data.table["m"].sel(age=60).isel(year=-1).item())
        draws = xr.Dataset({"level": (("chain", "draw"), [[level]])}, {"chain": [0], "draw": [0]})
        grid = AgeYearGrid(year=data.years[-1], ages=data.age_span)
        return bl.Posterior(self, draws, grid, experience=data)

    def dynamics(self, draws, grid, settings):
        level = draws["level"].to_numpy().ravel()
        return GompertzDynamics(level=level, first_age=grid.ages[0], **settings.timing(grid.year))


def test_a_family_with_no_optional_member_prices_as_the_same_lee_carter(denmark, tmp_path):
    Gompertz().fit(denmark).save(tmp_path / "own.nc")
    own = bl.load_posterior(tmp_path / "own.nc")
    alpha = own.draws["level"].item() + 0.1 * np.arange(30)
    terms = {"alpha": alpha, "beta": np.ones(30), "kappa": 0, "drift": DRIFT, "sigma": SIGMA}
    same = bl.LeeCarter().from_parameters(year=own.year, ages=(60, 89), **terms)
    forward = bl.SForward(age=65, maturity=20)
    principles = [bl.Wang(), bl.Canonical(), bl.CostOfCapital(), bl.RiskNeutral(), bl.Esscher()]
    ours, theirs = (bl.price(x, forward, principles, curve=CURVE, quotes=EIB) for x in (own, same))
    for name in ("real_world", "wang", "canonical", "cost_of_capital"):
        assert figure(ours, "par_rate", name) == pytest.approx(figure(theirs, "par_rate", name))
    for name in ("risk_neutral", "esscher"):
        assert figure(ours, "par_rate", name, "flag") == "not_applicable"
    job = PricingJob.from_arguments(forward, principles, CURVE, EIB, PricingSettings())
    write_report("Own", own, ours, {}, job, tmp_path)
    assert "whose level is a random walk" in (tmp_path / "report.html").read_text()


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
    assert "test_own_model.Curved, which is not defined here; import or define" in error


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
