"""The daily forecast: a saved forecaster, carried on by the observations that arrive."""
