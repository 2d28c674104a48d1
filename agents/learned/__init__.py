"""Learned policies. Playing the shipped ones needs NumPy alone; training and SB3 models need the `rl` extra."""
