"""Sockets in: each input receives ZeroMQ messages and yields blocks."""
