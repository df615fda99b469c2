"""A statistical model of a forecast's errors."""
