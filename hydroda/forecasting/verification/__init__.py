"""Scoring forecasts as they are issued, a block at a time."""
