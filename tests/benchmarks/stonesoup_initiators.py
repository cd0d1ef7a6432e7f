"""Stone Soup's stock tracker with its own M-of-N initiator, and with msbirth's.

python tests/benchmarks/stonesoup_initiators.py [SCENARIO...] [--scans N] [--seeds SEED...]
"""

import argparse
import time
from unittest import mock

from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.plugins.msbirth import MultiSensorInitiator
from stonesoup_recordings import Recording

import msbirth

# The steps after which the tracker deletes a track, with either initiator; then the points at
# which M-of-N confirms and the steps after which it gives up. It cannot start from bearings.
SETTINGS = {"radar": (4, (3, 3)), "radar-faint": (10, (3, 6)), "passive": (4, None)}


class Timed:
    """Adds up the CPU time that an initiator takes, and the birth step's part of it."""

    def __init__(self, initiator):
        self.initiator, self.seconds, self.in_births, self._depth = initiator, 0.0, 0.0, 0

    def initiate(self, detections, timestamp):
        kind = msbirth.AdaptiveBirth
        timers = {name: self._timer(getattr(kind, name)) for name in ("prepare", "__call__")}
        with mock.patch.multiple(kind, **timers):
            began = time.process_time()
            tracks = self.initiator.initiate(detections, timestamp)
            self.seconds += time.process_time() - began
        return tracks

    def _timer(self, method):
        def timed(*args, **kwargs):
            began, self._depth = time.process_time(), self._depth + 1
            result = method(*args, **kwargs)
            self._depth -= 1
            self.in_births += 0 if self._depth else time.process_time() - began
            return result

        return timed


def multi_sensor(recording):
    return MultiSensorInitiator(
        prior_state=recording.prior,
        prob_detect=recording.detection,
        clutter_spatial_density=recording.clutter,
        birth_rate=recording.rate,
        sensors=recording.models,
    )


def contenders(recording, patience, m_of_n):
    """Each one's name, initiator, deleter's patience, and whether a step holds all sensors."""
    if m_of_n:
        yield "M-of-N", recording.m_of_n(*m_of_n), patience, False
    yield "msbirth", multi_sensor(recording), patience, False
    yield "msbirth, one step a scan", multi_sensor(recording), 1, True


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenarios", nargs="*", default=list(SETTINGS))
    parser.add_argument("--scans", type=int, help="stop after this many")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0], metavar="SEED")
    arguments = parser.parse_args()
    print("| Scenario | Initiator | OSPA(2) | Tracks | ms a scan | In the initiator | In births |")
    for name in arguments.scenarios:
        warm_up = Recording(name, scans=3)
        warm_up.track(multi_sensor(warm_up), UpdateTimeStepsDeleter(SETTINGS[name][0]))
        for seed in arguments.seeds:
            recording = Recording(name, arguments.scans, seed)
            for label, initiator, patience, together in contenders(recording, *SETTINGS[name]):
                timed = Timed(initiator)
                rows, total = recording.track(timed, UpdateTimeStepsDeleter(patience), together)
                print(
                    f"| {name}, seed {seed} | {label} "
                    f"| {recording.ospa2(rows):.3f} | {len(set().union(*rows))} "
                    f"| {total:.0f} | {1e3 * timed.seconds / recording.scans:.1f} "
                    f"| {1e3 * timed.in_births / recording.scans:.1f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
