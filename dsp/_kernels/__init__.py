"""Compiled arithmetic. Kernels decide nothing and check nothing: their callers do."""
