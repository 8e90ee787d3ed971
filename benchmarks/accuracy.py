"""Check fits on real data that cannot be bundled. Exits 1 on a miss.

`published FILE` compares with StMoMo and StanMoMo. FILE is StMoMo's `EWMaleData` as a long CSV.
`convergence CODE...` fits both models to each sex of HMD populations under $BAYESLONG_HMD.
`affine CODE...` fits the affine presets to the paper's US cohorts by least squares, and then
samples those that suit adults on each sex of HMD populations, or of `usa_ssa`.
`coverage PRESET...` fits affine presets to simulated cohorts. Run it as `-m benchmarks.accuracy`.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator

import numpy as np

import bayeslong as bl
from bayeslong.inference.diagnostics import Diagnostics

Result = tuple[str, bool]

# StMoMo's maximum log-likelihoods at ages 55-89 in 1961-2011, and its counts of parameters.
BINOMIAL = {"method": "classical", "link": "logit", "likelihood": "binomial"}
CLIPPED = BINOMIAL | {"clip_cohorts": 3}
POISSON = {"method": "classical", "link": "log", "likelihood": "poisson"}
STMOMO = [
    (bl.LeeCarter(**CLIPPED), -14814.16, 119),
    (bl.CBD(**CLIPPED), -17246.91, 102),
    (bl.APC(**CLIPPED), -12072.62, 162),
    (bl.RenshawHaberman(**CLIPPED), -10692.47, 197),
    (bl.M7(**CLIPPED), -10474.09, 229),
    (bl.Plat(**CLIPPED), -10600.97, 211),
    (bl.CBD(**BINOMIAL), -17458.62, None),
    (bl.LeeCarter(**POISSON), -15163.78, None),
    (bl.CBD(**POISSON), -20085.43, None),
    (bl.APC(**POISSON), -12504.04, None),
    (bl.M6(**POISSON), -11090.86, None),
    (bl.M7(**POISSON), -10625.44, None),
]
# StanMoMo's posterior means and sds for the negative binomial Lee-Carter at ages 50-90.
STANMOMO = {"drift": (-0.750, 0.125), "sigma": (0.865, 0.102)}
ADULT_PRESETS = "feller_jumps", "feller", "ou", "ou_jumps", "general"
JUMPS = {"jump_rate": 0.15, "p_up": 0.4, "mean_up": 0.001, "mean_down": 0.001}


def published(path: str) -> Iterator[Result]:
    """Compare log-likelihoods to 0.05, and posterior means to a quarter of their sd."""
    data = bl.read_experience(path, years=(1961, 2011))
    for model, expected, count in STMOMO:
        criteria = model.fit(data.select(ages=(55, 89))).criteria
        found, used = criteria["log_likelihood"], criteria["parameters"]
        met = abs(found - expected) <= 0.05 and count in (None, used)
        yield f"{model}: {found:.2f} on {used} parameters, StMoMo {expected}", met
    draws = bl.LeeCarter().fit(data.select(ages=(50, 90))).draws
    for name, (mean, sd) in STANMOMO.items():
        found, spread = float(draws[name].mean()), float(draws[name].std())
        text = f"{name}: {found:.3f} (sd {spread:.3f}), StanMoMo {mean} (sd {sd})"
        yield text, abs(found - mean) <= sd / 4


def convergence(*codes: str) -> Iterator[Result]:
    """Fit ages 55-89 in the last 50 years, with the default settings."""
    for code, sex, model in itertools.product(codes, ["female", "male"], [bl.CBD, bl.LeeCarter]):
        data = bl.read_experience(hmd=code, sex=sex, ages=(55, 89))
        checks = model().fit(data.select(years=(data.years[-50], data.years[-1]))).diagnostics
        yield f"{code} {sex} {model.kind}: {_figures(checks)}", checks.ok


def affine(*codes: str) -> Iterator[Result]:
    """Fit ages 65-100 in all years, with the default cohorts and settings."""
    paper = bl.read_experience(hmd="USA", sex="total", ages=(65, 100), years=(1950, 2017))
    for year in range(1950, 2000, 10):
        table = bl.Affine(cohorts=year - 65).compare_presets(paper).set_index("preset")
        errors = ", ".join(f"{name} {mse:.2e}" for name, mse in table["mse"].items())
        yield f"MSE, 65 in {year}: {errors}", year > 1950 or table["mse"]["feller_jumps"] <= 7.7e-5
    for code, sex, preset in itertools.product(codes, ["female", "male"], ADULT_PRESETS):
        read = (
            bl.load_dataset if code == "usa_ssa" else lambda c, **k: bl.read_experience(hmd=c, **k)
        )
        checks = bl.Affine(preset=preset).fit(read(code, sex=sex, ages=(65, 100))).diagnostics
        yield f"{code} {sex} {preset}: {_figures(checks)}", checks.ok


def coverage(*presets: str) -> Iterator[Result]:
    """Count the 95% intervals that hold the true drift and volatility, over five populations."""
    from tests.affine import AffineProcess, population

    for preset in presets:
        name, root = ("c", 0.004) if "feller" in preset else ("d", 0.0008)
        truth = AffineProcess(a=0.085, **{name: root**2}, **JUMPS if "jumps" in preset else {})
        held, narrowing = 0, []
        for seed in range(5):
            data = population(truth, np.random.default_rng(seed))[0]
            fit = bl.Affine(preset=preset).fit(data, draws=500)
            for key, true in {"a": truth.a, f"sqrt_{name}": root}.items():
                lower, upper = fit.draws[key].quantile([0.025, 0.975]).to_numpy()
                held += lower < true < upper
                narrowing.append(float(fit.prior[key].std() / fit.draws[key].std()))
        text = f"{held} of 10 held; the prior's sd is {min(narrowing):.0f} times theirs or more"
        yield f"{preset}: {text}", held >= 8


def _figures(checks: Diagnostics) -> str:
    return f"R-hat {checks.r_hat:.4f}, ESS {checks.ess:.0f}, {checks.divergences} divergences"


def main() -> int:
    """Run one of the checks, and print a line for each figure."""
    checks = {check.__name__: check for check in (published, convergence, affine, coverage)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("check", choices=checks)
    parser.add_argument("data", nargs="+")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", bl.BayeslongWarning)
    missed = 0
    for text, met in checks[arguments.check](*arguments.data):
        print(f"{text}: {'met' if met else 'MISSED'}", flush=True)
        missed += not met
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
