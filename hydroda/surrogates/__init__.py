"""Models that stand in for other models, and are fitted before they are calibrated."""
