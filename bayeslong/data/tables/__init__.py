"""Tables in files, whatever they hold: sources, sheets, headers and cells."""
