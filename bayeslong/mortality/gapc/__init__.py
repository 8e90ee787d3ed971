"""The generalised age-period-cohort family (Villegas, Kaishev and Millossovich, 2018)."""
