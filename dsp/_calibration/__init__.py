"""Measuring an array from sources at known angles."""
