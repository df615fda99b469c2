"""Networks that estimate a model's stores from the observed flow (Boucher et al. 2020)."""
