"""Criteria for a vehicle's gyro and eddy-current sensors."""
