"""Reports on results: as text, for other programs, and as an HTML page with figures."""
