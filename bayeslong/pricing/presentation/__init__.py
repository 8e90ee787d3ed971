"""Prices as people read them: rounded numbers, tables of text, LaTeX, and the choice of chart."""
