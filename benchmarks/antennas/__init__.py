"""Arrays of wire antennas, whose responses a method-of-moments solver (nec2c) has computed.

Each file has `positions` in wavelengths, and `response` as (frequency ratio, elevation, angle, sensor).
"""
