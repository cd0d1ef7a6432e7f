"""A run of the CMC data set, as a scene, detections and truth. It needs h5py.

    python docs/convert/cmc.py DATA_SET CMC2 cmc2-frcnn
    python docs/convert/cmc.py DATA_SET CMC2 cmc2-fairmot 3D-Visual-MOT

The boxes are the data set's own, by Faster R-CNN, or else the last folder's, by FairMOT.
"""

import sys
from pathlib import Path

import h5py
import numpy as np

import msbirth
from msbirth import files

TRUTH = {"CMC1": "1_1", "CMC2": "5_2"}
IMAGE, PERIOD, PERSON = (1920, 1024), 0.25, 1


def camera(source, number):
    with h5py.File(source / f"release/cam{number}_cam_mat.mat") as stored:
        projection = stored[f"cam{number}_cam_mat"][()].T.round(6)
    model = msbirth.CameraBox(projection=projection, image_size=IMAGE, height_in_state=True)
    return msbirth.Sensor(f"cam{number}", model, detection=0.8, clutter=model.clutter(1))


def faster_rcnn(source, run, number):
    """By frame: left, top, right, bottom, score. A row is image, class, box in shares, score."""
    for path in sorted(source.glob(f"Detections/results/faster_rcnn*/{run}/Cam_{number}/*.csv")):
        rows = np.array([line.split(",") for line in path.read_text().split()], float).reshape(
            -1, 7
        )
        yield rows[rows[:, 1] == PERSON][:, [3, 2, 5, 4, 6]] * [*IMAGE, *IMAGE, 1]


def fairmot(source, run, number):
    with np.load(source / f"detection/fairmot/{run}/Cam_{number}.npz") as frames:
        yield from (frames[str(frame)][:, :5].astype(float) for frame in range(len(frames)))


def main(source, run, folder, other=None):
    source, folder = Path(source), Path(folder)
    scene = msbirth.Scene(
        sensors=[camera(source, number) for number in range(1, 5)],
        prior=msbirth.UniformPrior([[1.5, 6.8], [-0.5, 3.9]], 0.7, height=[1.7, 0.102]),
        motion=msbirth.ConstantVelocity(acceleration_std=2, period=PERIOD, height_drift=0.017),
        rate=0.05,
    )
    folder.mkdir(exist_ok=True)
    files.save_scene(scene, folder / "scene.toml")
    titles = ["time", "sensor", "left", "top", "width", "height", "score"]
    with files.table_writer(folder / "detections.csv", titles) as write:
        for number, sensor in enumerate(scene.sensors, 1):
            frames = (
                fairmot(Path(other), run, number) if other else faster_rcnn(source, run, number)
            )
            for frame, boxes in enumerate(frames):
                boxes[:, 2:4] -= boxes[:, :2]
                write(
                    [PERIOD * frame, sensor.name, *box[:4].round(1), box[4].round(4)]
                    for box in boxes
                )
    truth = np.loadtxt(next(source.glob(f"release/*/GT_J_{TRUTH[run]}_WORLD_CENTROID.txt")))
    with files.table_writer(folder / "truth.csv", ["time", "id", "x", "y"]) as write:
        write([PERIOD * (row[0] - 1), int(row[1]), *row[7:9].round(4)] for row in truth)


if __name__ == "__main__":
    main(*sys.argv[1:])
