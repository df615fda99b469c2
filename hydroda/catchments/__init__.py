"""Readers, units, PET and periods: from a user's files to a checked `Catchment`."""
