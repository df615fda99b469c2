"""Users' files and DataFrames, read into a `Catchment` or a `WeatherForecast`.

`source` holds the settings, and `listing` expands them to single catchments. `load` then reads one:
`formats` opens its data as a table, `tables` finds the times, columns and units in that, and
`loaded_catchment` fills the gaps.
"""
