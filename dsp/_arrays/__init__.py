"""Where the sensors are, and how a plane wave looks to them."""
