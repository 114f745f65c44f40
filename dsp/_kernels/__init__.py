"""Compiled arithmetic. Kernels check nothing: their callers do."""
