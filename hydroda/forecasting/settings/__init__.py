"""The settings of a hindcast, the forecasters that they ask for, and their checks."""
