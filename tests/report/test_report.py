import numpy as np
import pytest
from matplotlib.figure import Figure

import bayeslong as bl
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.run import run_job
from bayeslong.pricing.settings import PricingSettings
from bayeslong.report.page import write_report
from tests import known

NAME = "../<b>50% $a_b^$"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    """A poor fit, a pair with no meaning, and names that are markup in every format."""
    with pytest.warns(bl.BayeslongWarning, match="Poor fit"):
        posterior = known.uncertain_cbd(40)
    instruments = {
        NAME: bl.SForward(age=65, maturity=[5, 25]),
        "q": bl.QForward(age=70, maturity=9),
    }
    job = PricingJob.from_arguments(
        instruments, {NAME: bl.Wang()}, known.CURVE, known.EIB, PricingSettings(paths=64)
    )
    prices, folder = run_job(posterior, job, progress=False), tmp_path_factory.mktemp("report")
    write_report(NAME, posterior, prices, {}, job, folder)
    return prices, folder


def test_the_page_leads_with_the_warning_and_the_price_and_needs_no_other_file(awkward):
    prices, folder = awkward
    page = (folder / "report.html").read_text()
    rate = f"<b>{known.figure(prices, 'par_rate', NAME, maturity=25):.4f}</b>"
    assert page.index("Poor fit") < page.index(rate) < page.index("<img")
    assert "do not go together" in page
    assert (
        page.count("src=")
        == page.count('src="data:image/png')
        == len([*folder.glob("figures/*.pdf")])
    )


def test_names_stay_text(awkward):
    _, folder = awkward
    assert "<b>50%" not in (folder / "report.html").read_text()
    assert r"50\% \$a\_b\textasciicircum{}\$" in (folder / "prices.tex").read_text()
    assert (folder / "figures/densities_b_50_a_b.png").exists()


def test_the_latex_table_has_even_rows_and_marks_flagged_prices(awkward):
    prices, folder = awkward
    rows = [line for line in (folder / "prices.tex").read_text().splitlines() if " & " in line]
    assert {row.count(" & ") for row in rows} == {2}
    best = (known.figure(prices, "par_rate", column=c, maturity=5) for c in ("predictive", "sd"))
    assert rows[1].startswith(r"5 & {:.4f} ({:.4f})\rlap{{$^{{\dagger}}$}}".format(*best))


def test_the_premium_chart_draws_the_tables_figures(awkward):
    prices, _ = awkward
    line = prices.plot("premium", figure=Figure()).get_lines()[0]
    best, wang = (
        known.figure(prices, "par_rate", p, instrument=NAME) for p in ("real_world", NAME)
    )
    np.testing.assert_allclose(line.get_ydata(), wang - best)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "density"}, "did you mean 'densities'"),
        ({"kind": "schedules"}, "need a tatonnement"),
        ({"instrument": "z"}, "unknown instrument"),
    ],
)
def test_a_plot_that_does_not_exist_is_refused(awkward, options, message):
    with pytest.raises(bl.InputError, match=message):
        awkward[0].plot(**options, figure=Figure())
