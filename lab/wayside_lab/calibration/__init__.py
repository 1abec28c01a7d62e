"""Finding a site's or a vehicle's settings from a recording."""
