"""Running each distinct task once, on this machine or on a cluster."""
