"""The measuring core: a recording in, trials with their signals, taps, flags and features out.

It knows no file, study, cache or command line.
"""
