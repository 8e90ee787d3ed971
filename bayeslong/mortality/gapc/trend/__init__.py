"""Departures of the period factors from a random walk: changing drift, noise and jumps."""
