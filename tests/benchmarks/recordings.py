"""`msbirth track` on recordings, as they are and after `msbirth calibrate`.

    python tests/benchmarks/recordings.py FOLDER...

Each folder holds scene.toml, detections.csv, truth.csv and perhaps poses.csv. Cameras are scored by
MOTA and IDF1 at 1 m, moving sensors by RMS GOSPA at 20 m, and the rest by OSPA(2).
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import msbirth
from msbirth import files
from msbirth.tracking import Tracker, gospa, mot_scores, ospa2

FLOOR = np.array([[2.03, 0.0], [6.3, 3.41]])  # where the CMC data set has truth


def command(name, scene, folder, output):
    """Seconds by the clock, start-up included."""
    poses = ["--poses", folder / "poses.csv"] * (folder / "poses.csv").exists()
    words = [sys.executable, "-m", "msbirth.cli", name, scene, folder / "detections.csv", *poses]
    began = time.perf_counter()
    subprocess.run([*words, "-o", output], capture_output=True, check=True)
    return time.perf_counter() - began


def score(scene, folder, path):
    files_read = files.read_tracks_and_truth(path, folder / "truth.csv")
    times = sorted({*files_read[0], *files_read[1]})
    tracks, truth = ([each.get(time, {}) for time in times] for each in files_read)
    if isinstance(scene.sensors[0].model, msbirth.CameraBox):
        inside = [
            {name: at for name, at in scan.items() if ((FLOOR[0] < at) & (at < FLOOR[1])).all()}
            for scan in tracks
        ]
        scores = mot_scores(inside, truth, radius=1)
        return f"MOTA {100 * scores.mota:.1f}, IDF1 {100 * scores.idf1:.1f}"
    if not (folder / "poses.csv").exists():
        return f"OSPA(2) {ospa2(tracks, truth).mean():.1f}"
    pairs = [pair for pair in zip(tracks, truth, strict=True) if pair[1]]
    parts = [gospa(*pair, cutoff=20, order=2) for pair in pairs]
    held = 1 - np.mean([p.missed / 200 / len(b) for p, (_, b) in zip(parts, pairs, strict=True)])
    return f"GOSPA {np.sqrt(np.mean([p.distance**2 for p in parts])):.1f}, held {held:.0%}"


def milliseconds(scene, folder):
    """The tracker's mean time a scan, without its first scans, and the recording's seconds."""
    poses = folder / "poses.csv" if (folder / "poses.csv").exists() else None
    scans = list(files.read_scans(scene, folder / "detections.csv", poses))
    tracker, times = Tracker(msbirth.AdaptiveBirth.from_scene(scene)), []
    tracker.birth.warm_up({look.sensor: look.pose for look in scans[0].looks})
    for scan in scans:
        began = time.process_time()
        tracker(scan.looks, scan.time)
        times.append(time.process_time() - began)
    return 1e3 * np.mean(times[2:]), scans[-1].time - scans[0].time


def main(folders):
    with tempfile.TemporaryDirectory() as scratch:
        fitted, tracks = Path(scratch, "fitted.toml"), Path(scratch, "tracks.csv")
        for folder in folders:
            fitting = command("calibrate", folder / "scene.toml", folder, fitted)
            for path, title in [
                (folder / "scene.toml", "as it is"),
                (fitted, f"fit {fitting:.0f} s"),
            ]:
                scene, seconds = files.load_scene(path), command("track", path, folder, tracks)
                each, duration = milliseconds(scene, folder)
                print(
                    f"{folder.name:14}{title:10}{score(scene, folder, tracks):24}"
                    f"{each:6.1f} ms a scan, {seconds:.1f} s for {duration:.0f} s",
                    flush=True,
                )


if __name__ == "__main__":
    main(map(Path, sys.argv[1:]))
