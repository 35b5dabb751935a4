"""Accelerometers and gyroscopes to trials and taps; arrays in, arrays out."""
