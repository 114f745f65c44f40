"""Where estimates go besides the REST routes."""
