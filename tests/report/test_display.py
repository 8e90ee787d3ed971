"""What a notebook shows: tables of results, and plots that can be labelled and printed."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import bayeslong as bl
from tests import gaussian, known
from tests.charts.legibility import faults

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
FORWARD = bl.SForward(age=65, maturity=[5, 10])
OPTIONS = {"curve": known.CURVE, "draws": 16, "paths": 64}
PLOTS = {
    "fit": ["factors", "cohort_effects", "residuals"],
    "affine": ["cohorts"],
    "draws": ["traces"],
    "prices": ["densities", "premium", "uncertainty", "calibration", "schedules", "scenarios"],
    "curve": ["curve", "yields", "factors"],
    "backtest": ["pit", "scores", "intervals"],
    "projection": [65],
    "comparison": [None],
    "hedge": [None],
    "sweep": [None],
}
CHARTS = [(name, kind) for name, kinds in PLOTS.items() for kind in kinds]


@pytest.fixture(scope="module")
def results(uncertain, denmark):
    agents = bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=3)
    model, quote = (
        bl.APC(method="classical"),
        bl.Quote(known.BOND.replace(maturity=10), spread_bp=5),
    )
    principles = {"<b>": bl.RiskNeutral(), "agents": agents}
    yields = bl.read_yields(gaussian.simulated_yields(months=24)[0])
    return {
        "fit": model.fit(denmark),
        "affine": bl.Affine(method="classical", preset="ou").fit(denmark),
        "draws": uncertain,
        "prices": bl.price(
            uncertain, FORWARD, principles, quotes=quote, sensitivities=True, **OPTIONS
        ),
        "curve": bl.AFNS(method="classical").fit(yields),
        "backtest": bl.backtest(denmark, {"apc": model}, origins=2000, cohorts=60, horizons=5),
        "projection": uncertain.project(draws=50),
        "comparison": bl.compare({"a": known.cbd(), "b": known.lee_carter()}, FORWARD, **OPTIONS),
        "hedge": bl.hedge(uncertain, known.BOND, FORWARD, **OPTIONS),
        "sweep": bl.sweep(
            lambda age: bl.price(uncertain, FORWARD.replace(age=age), **OPTIONS), age=[60, 70]
        ),
    }


@pytest.mark.parametrize(("name", "kind"), CHARTS)
def test_a_plot_returns_labelled_axes_whose_series_differ_in_more_than_hue(results, name, kind):
    figure = Figure()
    axes = np.ravel(results[name].plot(*[kind] * bool(kind), figure=figure))
    assert all(isinstance(ax, Axes) and ax.figure is figure for ax in axes)
    assert figure.get_supxlabel() or all(ax.get_xlabel() for ax in axes)
    names = [tick.get_text() for tick in axes[0].get_yticklabels()]
    assert figure.get_supylabel() or axes[0].get_ylabel() or any(map(str.isalpha, "".join(names)))
    named = [line for line in axes[0].get_lines() if not line.get_label().startswith("_")]
    assert len({(line.get_marker(), line.get_linestyle()) for line in named}) == len(named)


@pytest.mark.parametrize(("name", "kind"), CHARTS)
def test_a_plot_reads_at_the_width_of_a_journals_column(results, name, kind):
    with mpl.rc_context({"figure.figsize": (3.3, 2.8), "font.size": 8}):
        figure = Figure()
        results[name].plot(*[kind] * bool(kind), figure=figure)
        assert faults(figure) == []
    assert figure.get_size_inches().tolist() == [3.3, 2.8]


@pytest.mark.parametrize("layout", [None, "constrained"])
@pytest.mark.parametrize("first", range(0, len(CHARTS), 4))
def test_plots_read_in_a_grid_of_axes_whose_figure_is_left_alone(results, first, layout):
    with mpl.rc_context({"font.size": 8}):
        figure = Figure((7, 5.8), layout=layout)
        engine = figure.get_layout_engine()
        for ax, (name, kind) in zip(figure.subplots(2, 2).flat, CHARTS[first:], strict=False):
            results[name].plot(*[kind] * bool(kind), ax=ax)
        assert faults(figure) == []
    assert (figure.get_layout_engine(), *figure.get_size_inches()) == (engine, 7, 5.8)
    assert (figure.legends, figure.get_supxlabel(), figure.get_supylabel()) == ([], "", "")


def test_a_residuals_shade_of_grey_tells_its_sign(results):
    (mesh,) = results["fit"].plot("residuals", figure=Figure()).collections
    greys = [np.dot(to_rgb(mesh.to_rgba(x)), [0.3, 0.59, 0.11]) for x in np.arange(-4.0, 5)]
    assert np.all(np.diff(greys) > 0.05)


def test_prices_show_their_par_rates_and_keep_names_as_text(results):
    page = results["prices"]._repr_html_()
    assert all(f"<td>{x:#.4g}</td>" in page for x in known.figure(results["prices"], "par_rate"))
    assert page.count("<tr>") == 2 * 3
    assert "<td>&lt;b&gt;</td>" in page


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("fit", "<td>cohort_rho</td>"),
        ("draws", "<th>r_hat</th>"),
        ("curve", "<td>decay</td>"),
        ("backtest", "<th>crps</th>"),
        ("comparison", "<th>model</th>"),
        ("hedge", "<li>thin_tail: Under 20 paths"),
    ],
)
def test_other_results_show_their_tables_and_flags(results, name, text):
    assert text in results[name]._repr_html_()
