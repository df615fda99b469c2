"""The library's verbs: plain functions on objects in memory, which write no file."""
