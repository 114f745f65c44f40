"""Bearings from the tables that people keep. Start at `reading.py`."""
