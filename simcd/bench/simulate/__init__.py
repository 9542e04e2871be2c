"""Simulators: each has `simulate(settings, rng, ...)`, and some have `calibrate`."""
