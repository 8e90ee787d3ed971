"""From a posterior to prices: calibration and valuation, within each draw and on all pooled."""
