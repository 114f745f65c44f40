"""Blocks in over ZeroMQ, estimates out over HTTP. The wire and routes are public; the modules are not."""
