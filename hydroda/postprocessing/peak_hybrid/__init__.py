"""Correction of flood peaks (Curceac et al. 2020)."""
