"""Matplotlib charts of plain arrays and tables.

Each chart takes a `placement.Target` to draw on, asks `panels.make_panels` for its axes, and
returns them. Its colours come from `palette`, and its line widths and fonts from `style`.
"""
