"""From bearings in a plane to positions. Start at `locate.py`."""
