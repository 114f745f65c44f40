"""Seeded scenes with known answers. None of it is compiled."""
