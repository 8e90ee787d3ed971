"""Mortality experience: its container, its readers and the bundled data sets."""
