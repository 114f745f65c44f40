"""Bridges: they read a front end's own protocol and send native messages to the service."""
