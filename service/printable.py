"""Text that a terminal shows and does not obey."""

import re

# C0 and C1 controls, what sets the direction of writing or breaks a line, and a name's undecodable bytes.
_OBEYED = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, keep: str = "") -> str:
    r"""Spell out each such character as Python does, as in `\x1b`, but for those to `keep`."""
    return _OBEYED.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)
