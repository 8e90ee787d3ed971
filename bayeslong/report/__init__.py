"""Results for people to read: the terminal's table, the HTML page, figures and LaTeX."""
