"""Charts of plain arrays and tables. Each draws on a figure and returns its axes."""
