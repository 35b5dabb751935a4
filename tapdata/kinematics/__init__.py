"""Landmarks to signal, taps and trials. Arrays in, arrays out."""
