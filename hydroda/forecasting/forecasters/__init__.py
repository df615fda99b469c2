"""Whatever issues forecasts: an assimilator on a model, persistence, or a post-processor."""
