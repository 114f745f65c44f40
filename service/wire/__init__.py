"""Wire formats. Each input has a decoder, which turns a message's frames into blocks."""

MIN_SENSORS = 2
MAX_SENSORS = 64
MAX_MESSAGE_BYTES = 64 << 20
MAX_HEADER_BYTES = 4 << 10
MIN_RATE_HZ, MAX_RATE_HZ = 1e-3, 1e12
MAX_FREQUENCY_HZ = 1e16
