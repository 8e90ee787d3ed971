"""Additions to the period factors' random walk: a changing drift, transitory noise and jumps."""
