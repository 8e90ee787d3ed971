"""Matplotlib charts of plain arrays and tables.

Each chart takes the figure to draw on, or None for a new one, and returns its axes.
"""
