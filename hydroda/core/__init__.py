"""The types that every layer shares: a catchment, its weather and its periods. No parsing."""
