"""msbirth against the C++ `AdaptiveBirth` of linh-gist/labeledRFS, on the same scans in one run.

    python tests/benchmarks/peer.py [MODULE]

MODULE, by default `lrfscpp`, is the peer's Python binding. Without it only our own times print.
"""

import importlib.util
import sys
from functools import partial

import numpy as np
from scenes import count_found, cube, observe, seconds, targets_in_cube

import msbirth

SCANS, SWEEPS = 5, 1000


def peer_call(module, birth, measurements):
    sensor, peer = birth.sensors[0], module.AdaptiveBirth()
    density = np.exp(-sensor.clutter.log_volume)
    models = sensor.detection, sensor.clutter.rate, density, sensor.noise
    prior = birth.prior.mean, birth.prior.covariance
    peer.init_parameters(
        len(measurements), np.eye(6), np.zeros((6, 6)), *models, *prior, 0.9, SWEEPS, 1, 1.0
    )
    unassociated = [np.ones(len(rows) + 1) for rows in measurements]
    return partial(peer.sample_adaptive_birth, unassociated, [rows.T for rows in measurements])


def compare(module, sensors, targets):
    """By scan: the times of the peer, our Gibbs and our default; what peer and default find."""
    gibbs = msbirth.Gibbs(chains=SWEEPS // 5, sweeps=5)
    equal = cube(sensors, targets, preset="paper-baseline", evaluator="gaussian", sampler=gibbs)
    default, generator, rows = cube(sensors, targets), np.random.default_rng(0), []
    for _ in range(SCANS):
        states = targets_in_cube(targets, 2000, generator)
        measurements, _ = observe(default, states, generator)
        theirs = their_share = np.nan
        if module:
            call = peer_call(module, default, measurements)
            theirs, (means, _, existence) = seconds(call, 3 if sensors < 32 else 1), call()
            their_share = count_found(means[::2].T[np.array(existence) > 0.5], states) / targets
        ours = [seconds(partial(birth, measurements), 25) for birth in (equal, default)]
        share = count_found(default(measurements).disjoint().means[:, ::2], states) / targets
        rows.append([theirs, *ours, their_share, share])
    return np.transpose(rows)


def main(name="lrfscpp"):
    module = importlib.import_module(name) if importlib.util.find_spec(name) else None
    if module is None:
        print(f"{name} cannot be imported, so the peer is skipped")
    print("sensors, targets, peer ms, then ms and ratio (least to most) of Gibbs and the default")
    for sensors in (3, 8, 32):
        for targets in (5, 50):
            peer, *ours, their_shares, shares = compare(module, sensors, targets)
            line = f"{sensors:3}{targets:4}{1e3 * peer.mean():8.1f}"
            for own, ratios in ((own, peer / own) for own in ours):
                line += f"{1e3 * own.mean():8.2f}{np.median(ratios):5.0f}"
                line += f" ({ratios.min():.0f} to {ratios.max():.0f})"
            print(f"{line}  found: peer {their_shares.mean():.1%}, default {shares.mean():.1%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
