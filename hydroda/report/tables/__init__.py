"""The tables of a report and their notes, whichever format they are written in."""
