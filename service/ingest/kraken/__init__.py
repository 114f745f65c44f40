"""A KrakenSDR's two TCP protocols, read into blocks."""
