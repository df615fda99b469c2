"""File formats and public data sets.

A format is a function that gives a `Table`, and `detection.open_table` chooses among them. A data
set is a function that gives a `Basin`, and `datasets.read_basin` chooses among those.
"""
