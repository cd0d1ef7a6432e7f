"""Sizes past which msbirth refuses a request before it allocates anything."""

SENSORS = 1_024
MEASUREMENTS = 1_000_000  # in one scan, over all sensors
PARTICLES = 1_000_000  # for one tuple or track
GIBBS_STEPS = 20_000_000  # chains × sweeps × sensors
PARTICLE_NUMBERS = 200_000_000  # components × particles × state, held at once
# Certain detection and no clutter are taken as limits: what cannot happen is this unlikely.
IMPOSSIBLE = 1e-100
MAGNITUDE = 1e50  # of any number given; 1 / MAGNITUDE bounds a standard deviation from below
