"""The statistics behind a report: rankings, coverage and the analysis of a sweep."""
