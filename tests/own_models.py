"""Models that are written as a user would write them, with public names only."""

import numpy as np
import pymc as pm

import bayeslong as bl


class PlainCBD(bl.Model):
    """The Cairns-Blake-Dowd model, on the built-in one's PyMC model."""

    innovations_per_year = 2
    holds_at_all_ages = True
    conventional_direction = (1, 1)

    def build(self, experience):
        return bl.CBD().build(experience)

    def death_rates(self, experience, draws, innovations):
        (rho,), sigma = draws["correlation"], draws["sigma"]
        kappa = list(draws["kappa_history"])
        for z in innovations:
            z[1] = rho * z[0] + np.sqrt(1 - rho**2) * z[1]
            kappa.append(kappa[-1] + draws["drift"] + sigma * z)
        first_year, mean_age = experience.years[0], experience.ages.mean()

        def rate(age, year):
            level, slope = kappa[year - first_year]
            return np.log1p(np.exp(level + slope * (age - mean_age)))

        return rate


class PlainLeeCarter(bl.Model):
    """Lee and Carter's model, on the built-in one's PyMC model."""

    innovations_per_year = 1

    def build(self, experience):
        return bl.LeeCarter().build(experience)

    def death_rates(self, experience, draws, innovations):
        kappa = list(draws["kappa_history"])
        for z in innovations:
            kappa.append(kappa[-1] + draws["drift"] + draws["sigma"] * z)

        def rate(age, year):
            x, t = age - experience.ages[0], year - experience.years[0]
            return np.exp(draws["alpha"][x] + draws["beta"][x] * kappa[t][0])

        return rate


class Gompertz(bl.Model):
    """Gompertz's law, whose level is a random walk."""

    drift_sd: float = 0.05
    innovations_per_year = 1
    holds_at_all_ages = True

    def build(self, experience):
        table, ages = experience.table, experience.ages
        with pm.Model(coords={"age": ages, "year": experience.years}) as model:
            drift, sigma = pm.Normal("drift", 0, self.drift_sd), pm.HalfNormal("sigma", 0.05)
            start = pm.Normal.dist(-3, 1)
            level = pm.GaussianRandomWalk("level", drift, sigma, init_dist=start, dims="year")
            log_m = level[:, None] + pm.Normal("slope", 0.1, 0.03) * (ages - 75)
            mean = table["exposure"].to_numpy().T * pm.math.exp(log_m)
            size = pm.LogNormal("overdispersion", np.log(0.03), 1) ** -2
            deaths = table["deaths"].to_numpy().T
            pm.NegativeBinomial("counts", mean, size, observed=deaths, dims=("year", "age"))
        return model

    def death_rates(self, experience, draws, innovations):
        level = list(draws["level"])
        for (z,) in innovations:
            level.append(level[-1] + draws["drift"] + draws["sigma"] * z)

        def rate(age, year):
            return np.exp(level[year - experience.years[0]] + draws["slope"] * (age - 75))

        return rate
