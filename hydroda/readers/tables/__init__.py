"""From a table of any format to time series: its header, times, numbers and units."""
