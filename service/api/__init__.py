"""The HTTP API. It reads the workers' latest reports and never waits on them."""
