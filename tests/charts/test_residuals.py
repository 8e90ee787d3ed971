"""The charts of a fit's residuals show the right figures, and can be read."""

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import bayeslong as bl
from tests.charts.legibility import faults

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


@pytest.fixture(scope="module")
def fit():
    data = bl.load_dataset("denmark", sex="male", ages=(70, 79), years=(2001, 2012))
    return bl.CBD(likelihood="poisson").fit(data, draws=50, tune=100, chains=2, progress=False)


@pytest.mark.parametrize("kind", ["residual_patterns", "residuals_by_cohort", "predictive_check"])
@pytest.mark.parametrize("style", [{}, {"figure.figsize": (3.3, 2.8), "font.size": 8}])
def test_a_chart_reads_in_the_report_and_in_a_journals_column(fit, kind, style):
    with mpl.rc_context(style):
        figure = Figure()
        fit.plot(kind, figure=figure)
        assert faults(figure) == []


def test_the_lines_are_the_means_of_the_rows_the_columns_and_the_diagonals(fit):
    cells = fit.deviance_residuals.transpose("age", "year").to_numpy()
    diagonals = [cells.diagonal(offset).mean() for offset in range(-9, 12)]
    expected = [(70, cells.mean(axis=1)), (2001, cells.mean(axis=0)), (2001 - 79, diagonals)]
    axes = fit.plot("residual_patterns", figure=Figure())
    for ax, (first, means) in zip(axes, expected, strict=True):
        (line,) = (line for line in ax.get_lines() if line.get_label() == "Mean")
        np.testing.assert_allclose(line.get_xydata().T, [first + np.arange(len(means)), means])
