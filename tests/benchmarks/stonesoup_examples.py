"""Stone Soup's examples, each with its own initiator and with msbirth's.

python tests/benchmarks/stonesoup_examples.py [SCENARIO...] [--seeds N] [--data FOLDER] [--unlisted]

FOLDER is docs/demos of Stone Soup's repository. Without it, OpenSky and Solent AIS are left out.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import stonesoup_scenarios as scenarios
from scipy.optimize import linear_sum_assignment
from stonesoup.plugins.msbirth import MultiSensorInitiator

SIMULATED = ["two_radar_fusion", "jpda_in_3d", "radar_and_imager", "moving_bearing_only"]
SIMULATED += ["track_to_track", "gm_phd", "gm_phd_three_sensors"]
REAL = ["opensky", "solent_ais"]


def ospa(found, true, cutoff):
    """Of order 1, between the positions of two lists of states."""
    if not found or not true:
        return cutoff * bool(found or true)
    found, true = (np.array(states, float)[:, ::2, 0] for states in (found, true))
    distances = np.minimum(np.linalg.norm(found[:, None] - true, axis=2), cutoff)
    paired = distances[linear_sum_assignment(distances)].sum()
    return (paired + cutoff * abs(len(found) - len(true))) / max(distances.shape)


def score(scenario, initiator):
    """The mean OSPA after each time's last step, or else the vessels tracked; and the tracks."""
    estimates, tracks = {}, {}
    for time, held in scenario.tracker(initiator):
        estimates[time] = [each.mean for each in held]
        tracks |= {getattr(each, "id", None) or each.tag: each for each in held}
    if scenario.truth is None:
        return len({track.metadata["MMSI"] for track in tracks.values()}), len(tracks)
    errors = [ospa(estimates[time], true, scenario.cutoff) for time, true in scenario.truth.items()]
    return np.mean(errors), len(tracks)


def compare(name, seed, folder, unlisted):
    """The example's own initiator, then msbirth's."""
    np.random.seed(seed)  # noqa: NPY002 (Stone Soup draws from the global generator)
    scenario, scores = getattr(scenarios, name)(seed, folder), []
    sensors = None if unlisted else scenario.sensors
    for initiator in (scenario.own, MultiSensorInitiator(**scenario.settings, sensors=sensors)):
        np.random.seed(seed)  # noqa: NPY002
        scores.append(score(scenario, initiator))
    return scores


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="SCENARIO")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", type=Path, metavar="FOLDER")
    parser.add_argument("--unlisted", action="store_true", help="give msbirth no `sensors`")
    arguments = parser.parse_args()
    warnings.filterwarnings("ignore", module="stonesoup")
    print("| Scenario | Its own (tracks) | msbirth (tracks) | Difference ± standard error |")
    for name in arguments.names or SIMULATED + REAL * bool(arguments.data):
        seeds = range(1 if name == "solent_ais" else arguments.seeds)
        scores = np.array([compare(name, s, arguments.data, arguments.unlisted) for s in seeds])
        gaps = scores[:, 1, 0] - scores[:, 0, 0]
        error = gaps.std() / np.sqrt(max(len(seeds) - 1, 1))
        cells = [f"{mean:.4g} ({tracks:.1f})" for mean, tracks in scores.mean(axis=0)]
        print(f"| {name} | {' | '.join(cells)} | {gaps.mean():+.3g} ± {error:.2g} |", flush=True)


if __name__ == "__main__":
    main()
