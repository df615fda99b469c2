"""The cache of finished tasks, and the digests under which it keeps them."""
