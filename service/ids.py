"""The ids of transmissions, tracks and fixes in a running service."""

import itertools
import secrets

# They count on from a random start, since a clock may show the same time in two runs. Two runs of a million
# ids each overlap less than once in 10**8. Fifteen digits stay whole in JavaScript and in a spreadsheet.
IDS = itertools.count(10**14 + secrets.randbelow(8 * 10**14))
