"""A reference host for the birth component: an LMB filter, metrics and a simulator.

simulation = simulate("radar", seed=0)
tracker = Tracker(AdaptiveBirth.from_scene(simulation.scene))
tracks = [tracker(measurements).positions for measurements in simulation.measurements]
ospa2(tracks, simulation.truth).mean()
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
