"""Sampling, convergence checks, summaries of draws and their storage."""
