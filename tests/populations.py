"""Two populations with known parameters, and a payoff that is exactly normal under them."""

import numpy as np

import bayeslong as bl

AGES = np.arange(50, 101)
ALPHA, BETA = -5.6 + 0.1 * (AGES - 50), np.linspace(0.028, 0.008, len(AGES))
HOME = {"year": 2011, "ages": (50, 100), "alpha": ALPHA, "beta": BETA, "kappa": -2.0}
HOME |= {"drift": -0.7, "sigma": 0.7}
ABROAD = HOME | {"alpha": ALPHA + 0.1, "drift": -0.5, "sigma": 0.9}
DEPARTURE = {"year": 2011, "ages": (50, 100), "alpha": np.full(51, -0.2), "beta": BETA[::-1]}
DEPARTURE |= {"kappa": 3.0, "sigma": 0.8, "rho": 0.8, "kappa_mean": 0.5}


def correlated(correlation):
    both = {"home": HOME, "abroad": ABROAD}
    return bl.LeeCarter().from_parameters(populations=both, correlation=correlation)


def coherent():
    return bl.LiLee().from_parameters(populations={"home": HOME, "scheme": DEPARTURE})


class LogRate(bl.Instrument):
    """Pays minus the log death rate in each year."""

    def cash_flows(self, maturity, mortality, expected):
        return {t: -np.log(mortality.force(self.age, t)) for t in range(1, maturity + 1)}
