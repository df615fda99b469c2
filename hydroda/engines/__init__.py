"""Models that someone else wrote: the only models that touch files and run foreign code."""
