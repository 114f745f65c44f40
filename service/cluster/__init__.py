"""Workers as Ray actors. Only `ray_fleet` imports Ray."""
