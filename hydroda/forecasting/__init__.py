"""Calibrated models and forecasters, and their hindcasts: all of it on objects in memory."""
