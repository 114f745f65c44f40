"""From successive results to tracks. Start at `tracker.py`."""
