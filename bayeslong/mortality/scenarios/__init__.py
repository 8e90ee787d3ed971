"""Paths of future mortality that another program simulated."""
