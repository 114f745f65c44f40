"""Finding every transmission in a band. One is a connected set of time-frequency cells with one direction.

Read `grid`, `coherence`, `detector` and `scanner`, in that order.
"""
