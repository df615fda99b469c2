"""Other people's files, read into a `Catchment` or a `WeatherForecast`."""
