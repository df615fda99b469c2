"""Sequential filters, and the cycle that they share."""
