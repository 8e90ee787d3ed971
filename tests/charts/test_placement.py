"""Where a chart is drawn, and what it leaves to the user."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from matplotlib.figure import Figure

import bayeslong as bl
from tests import known
from tests.charts.legibility import drawn_texts, faults

LONG_NAME = "a_principle_with_a_name_that_is_far_too_long_for_any_legend_or_axis_to_hold_whole"


@pytest.fixture(scope="module")
def prices(uncertain):
    principles = {"wang": bl.Wang(market_price_of_risk=0.1), LONG_NAME: bl.SharpeRatio(ratio=0.2)}
    forward = bl.SForward(age=65, maturity=[5, 10, 15])
    return bl.price(uncertain, forward, principles, curve=known.CURVE, draws=16, paths=64)


@pytest.mark.parametrize("layout", [None, "constrained"])
def test_a_chart_stays_inside_its_subfigure(prices, layout):
    figure = Figure((9, 4), layout=layout)
    left, right = figure.subfigures(1, 2)
    assert {ax.figure for ax in prices.plot(figure=right)} == {right}
    assert all(box.x0 >= left.bbox.x1 for box in drawn_texts(figure).values())
    assert (faults(figure), len(right.legends)) == ([], 1)


def test_given_axes_get_the_chosen_maturities_the_labels_and_a_legend_above_the_data(prices):
    figure = Figure((8, 3), layout="constrained")
    given = figure.subplots(1, 2)
    assert list(prices.plot(maturity=[15, 5], ax=given)) == list(given) == figure.axes
    assert [ax.get_title() for ax in given] == ["15 years", "5 years"]
    assert all("par rate" in ax.get_xlabel() for ax in given)
    assert given[0].get_ylim() == given[1].get_ylim()
    assert faults(figure) == []
    highest = max(line.get_window_extent().y1 for line in given[0].get_lines())
    assert given[0].get_legend().get_window_extent().y0 > highest


def test_a_users_title_stays(prices):
    ax = Figure((2, 2)).subplots()
    ax.set_title(title := "(a) A title of the user's own, with $a + b$")
    assert prices.plot("premium", ax=ax).get_title() == title


@pytest.mark.parametrize(
    "make_axes",
    [
        lambda figure: figure.add_subplot(1, 3, 3),
        lambda figure: figure.add_subplot(figure.add_gridspec(1, 2)[1].subgridspec(1, 2)[1]),
        lambda figure: figure.subfigures(1, 2)[1].subplots(),
        lambda figure: figure.add_axes((0.6, 0.1, 0.38, 0.8)),
    ],
    ids=["in a grid", "in a nested grid", "in a subfigure", "in no grid"],
)
def test_several_panels_take_the_place_of_one_axes(prices, make_axes):
    figure = Figure((12, 4))
    axes = prices.plot("uncertainty", ax=make_axes(figure))
    assert faults(figure) == []
    assert [ax.bbox.x0 > figure.bbox.width / 2 for ax in axes] == [True, True]


def test_the_house_style_gives_way_to_the_users_settings_and_changes_none(prices):
    house = prices.plot("premium")
    settings = {"figure.figsize": (3.3, 2.5), "lines.linewidth": 3, "xtick.labelsize": 13}
    settings |= {"legend.fontsize": 5, "grid.color": "red", "xtick.top": True, "font.size": 7}
    with mpl.rc_context(settings):
        before = dict(mpl.rcParams)
        ax = prices.plot("premium")
        assert dict(mpl.rcParams) == before
        assert faults(ax.figure) == []
    plt.close("all")
    assert (house.figure.get_figwidth(), *ax.figure.get_size_inches()) == (7.2, 3.3, 2.5)
    assert (house.spines["top"].get_visible(), ax.spines["top"].get_visible()) == (False, True)
    assert ax.get_lines()[0].get_linewidth() == 3
    assert ax.get_xgridlines()[0].get_color() == "red"
    texts = ax.get_xticklabels()[0], ax.figure.legends[0].get_texts()[0], ax.xaxis.label
    assert [text.get_fontsize() for text in texts] == [13, 5, 7]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ax": Figure().subplots(2)}, "has 3 panels, and 'ax' has 2"),
        ({"ax": Figure()}, "should be a matplotlib Axes"),
        ({"figure": Figure().subplots()}, "give axes as 'ax'"),
        ({"figure": Figure(), "ax": Figure().subplots()}, "not both"),
        ({"maturity": 7}, r"among those of s_forward, \[5, 10, 15\]"),
        ({"maturity": []}, "among those"),
        ({"kind": "calibration", "maturity": 5}, "not to calibration"),
    ],
)
def test_bad_places_and_maturities_are_refused(prices, options, message):
    with pytest.raises(bl.InputError, match=message):
        prices.plot(**options)


def test_axes_that_a_chart_has_replaced_are_refused(prices):
    ax = Figure().subplots()
    prices.plot(ax=ax)
    with pytest.raises(bl.InputError, match="no longer in a figure"):
        prices.plot(ax=ax)
