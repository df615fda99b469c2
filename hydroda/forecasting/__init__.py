"""Forecasts from any method's ensembles, and their verification, a block at a time."""
