"""What the sensors of a line say together. Only `feed` touches a store or a clock."""
