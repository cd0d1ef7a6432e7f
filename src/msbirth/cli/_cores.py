"""`compiling_on_all_cores()` shortens the first run of a command that finds births."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def compiling_on_all_cores() -> Iterator[None]:
    from msbirth._compile.ahead import compiling_ahead

    with compiling_ahead(rehearse):
        yield


def rehearse() -> None:
    """A kernel's types do not depend on the scene, so these scans stand for most."""
    from msbirth import AdaptiveBirth
    from msbirth.tracking import Tracker, simulate

    simulation = simulate("radar", 0, scans=2)
    tracker = Tracker(AdaptiveBirth.from_scene(simulation.scene))
    for measurements in simulation.measurements:
        tracker(measurements)
