"""The run folder: NetCDF results and the manifest."""
