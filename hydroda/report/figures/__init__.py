"""The figures of a report. A method's own are in a `charts.py` beside the method."""
