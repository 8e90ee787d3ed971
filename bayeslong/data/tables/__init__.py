"""Reading a table from a file or a DataFrame, whatever the table is about.

A source holds one or more sheets (`sources`, `sheets`, `workbooks`). In a sheet, the header is
found (`header_detection`) and the rows of data are told from notes and totals (`row_filter`). The
result is a `Table` of text cells, which are converted on demand (`numbers`, `dates`). All that is
particular to one kind of table comes from its `TableSchema`.
"""
