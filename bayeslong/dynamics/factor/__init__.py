"""Mortality driven by period factors, as the age-period-cohort models project it."""
