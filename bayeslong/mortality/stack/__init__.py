"""Model averaging: one posterior from several models, weighted by their forecasts."""
