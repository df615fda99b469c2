"""File formats and public data sets, each opened as a table."""
