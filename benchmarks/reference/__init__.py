"""Reference results on a wide set of scenes, to show what a change to `dsp` does: see docs/contributing.md.

Each area is a module here. Its `cases()` makes the inputs once, and its `outcomes(cases)` runs them.
"""
