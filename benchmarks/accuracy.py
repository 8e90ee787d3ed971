"""Check fits on real data that cannot be bundled. Exits 1 on a miss.

`published FILE` compares with StMoMo and StanMoMo. FILE is StMoMo's `EWMaleData` as a long CSV.
`convergence CODE...` fits both models to each sex of HMD populations under $BAYESLONG_HMD.
"""

import argparse
import itertools
import sys
import warnings
from collections.abc import Iterator

import bayeslong as bl

Result = tuple[str, bool]

# StMoMo's maximum log-likelihoods at ages 55-89 in 1961-2011.
BINOMIAL = {"method": "classical", "link": "logit", "likelihood": "binomial"}
POISSON = {"method": "classical", "link": "log", "likelihood": "poisson"}
STMOMO = [
    (bl.LeeCarter(**BINOMIAL, clip_cohorts=3), -14814.16),
    (bl.CBD(**BINOMIAL, clip_cohorts=3), -17246.91),
    (bl.CBD(**BINOMIAL), -17458.62),
    (bl.LeeCarter(**POISSON), -15163.78),
    (bl.CBD(**POISSON), -20085.43),
]
# StanMoMo's posterior means and sds for the negative binomial Lee-Carter at ages 50-90.
STANMOMO = {"drift": (-0.750, 0.125), "sigma": (0.865, 0.102)}


def published(path: str) -> Iterator[Result]:
    """Compare log-likelihoods to 0.05, and posterior means to a quarter of their sd."""
    data = bl.read_experience(path, years=(1961, 2011))
    for model, expected in STMOMO:
        found = model.fit(data.select(ages=(55, 89))).criteria["log_likelihood"]
        yield f"{model}: {found:.2f}, StMoMo {expected}", abs(found - expected) <= 0.05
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
        figures = (
            f"R-hat {checks.r_hat:.4f}, ESS {checks.ess:.0f}, {checks.divergences} divergences"
        )
        yield f"{code} {sex} {model.kind}: {figures}", checks.ok


def main() -> int:
    """Run one of the checks, and print a line for each figure."""
    checks = {"published": published, "convergence": convergence}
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
