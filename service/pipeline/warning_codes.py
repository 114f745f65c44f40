"""The codes of the warnings that the service makes. They are public: add to them, but rename none."""

CALIBRATION_FREQUENCY = "calibration_frequency"
CLIPPING = "clipping"
FROZEN = "frozen"  # `dsp` makes it too, from what one window shows.
HEADING_DISAGREES = "heading_disagrees"
HEADING_HELD = "heading_held"
HEAVY_BLANKING = "heavy_blanking"
NO_FIX = "no_fix"
NO_HEADING = "no_heading"
NOT_ENOUGH_DATA = "not_enough_data"
RETUNED = "retuned"
STREAM_FAILING = "stream_failing"

CodedWarning = tuple[str, str]
"""A code, and the sentence for people."""
