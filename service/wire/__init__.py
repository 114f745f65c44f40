"""Wire formats. Each input has a decoder, which turns a message's frames into blocks."""

MIN_SENSORS = 2  # A direction needs a phase difference.
MAX_SENSORS = 64  # A snapshot's cost grows with the square of this.
MAX_MESSAGE_BYTES = 64 << 20  # More than a Kraken's whole frame of 40 MiB.
MAX_HEADER_BYTES = 4 << 10  # A usual header takes under 200 bytes.
# Beyond any front end. They only keep times and wavelengths finite.
MIN_RATE_HZ, MAX_RATE_HZ = 1e-3, 1e12
MAX_FREQUENCY_HZ = 1e16
