"""The pieces of work. Each calls one function of the library, and stores its result."""
