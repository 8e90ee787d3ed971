"""A principle looks the same in every chart."""

import os
import subprocess
import sys

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

import bayeslong as bl
from bayeslong.charts import palette
from bayeslong.principles import PRINCIPLES
from tests import known


@pytest.fixture(autouse=True)
def _no_names_yet(monkeypatch):
    monkeypatch.setattr(palette, "_name_in_slot", {})


def looks(principles):
    forward = bl.SForward(age=65, maturity=[5, 10])
    prices = bl.price(known.cbd(), forward, principles, curve=known.CURVE, paths=64)
    lines, names = prices.plot("premium", figure=Figure()).get_legend_handles_labels()
    return {name: (x.get_color(), x.get_marker()) for name, x in zip(names, lines, strict=True)}


def test_a_principle_keeps_its_look_whichever_others_are_present():
    wang, sharpe = bl.Wang(market_price_of_risk=0.1), bl.SharpeRatio(ratio=0.2)
    few = looks({"wang": wang, "mine": sharpe})
    more = looks({"yours": wang, "mine": sharpe, "sharpe_ratio": sharpe, "wang": wang})
    assert few.items() < more.items()
    assert len({colour for colour, _ in more.values()}) == 4


def test_the_built_in_principles_and_seven_others_all_differ_in_colour_and_in_marker():
    names = [*(principle.kind for principle in PRINCIPLES), *"abcdefg"]
    for key in ("color", "marker"):
        assert len({palette.principle(name)[key] for name in names}) == 9 + 7
    assert list(palette._name_in_slot.values()) == list("abcdefg")
    assert len({str(palette.principle(str(number))) for number in range(40)}) == 40


def test_a_name_has_the_same_look_in_another_process():
    code = "from bayeslong.charts import palette; print(palette.principle('mine'))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment)
    assert printed.strip() == str(palette.principle("mine"))


def test_a_users_cycle_supplies_the_slots():
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=list("rgb"), marker=list("x+s"))}):
        assert looks(bl.Wang(market_price_of_risk=0.1)) == {"Wang": ("b", "s")}


def test_no_colour_is_lost_on_a_dark_background():
    with mpl.rc_context({"axes.facecolor": "black"}):
        colours = [palette.principle(principle.kind)["color"] for principle in PRINCIPLES]
        assert all(sum(mpl.colors.to_rgb(colour)) > 1 for colour in [*colours, palette.ink()])


def test_a_built_in_principle_keeps_its_colour_under_the_name_that_a_paper_gives_it():
    assert palette.principle("Risk-neutral") == palette.principle("risk_neutral")
    assert palette.principle("Cost of capital") == palette.principle("cost_of_capital")
