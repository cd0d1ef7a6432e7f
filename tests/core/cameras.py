"""A room with cameras in its corners."""

import numpy as np

import msbirth

IMAGE = [1920, 1080]
INTRINSICS = np.array([[900, 0, 960], [0, 920, 540], [0, 0, 1.0]])
CORNERS = [(-1, -1), (9, 7), (9, -1), (-1, 7)]


def aimed(site, target=(4, 3, 0.8)):
    """OpenCV's rotation and translation of an upright camera."""
    ahead = np.subtract(target, site) / np.linalg.norm(np.subtract(target, site))
    right = np.cross(ahead, [0, 0, 1]) / np.hypot(*ahead[:2])
    rotation = np.array([right, np.cross(ahead, right), ahead])
    return rotation, -rotation @ site


def projection(corner):
    return INTRINSICS @ np.column_stack(aimed([*CORNERS[corner], 2.8]))


def room(cameras=4):
    models = [
        msbirth.CameraBox(projection=projection(n), image_size=IMAGE, height_in_state=True)
        for n in range(cameras)
    ]
    return msbirth.Scene(
        sensors=[
            msbirth.Sensor(f"cam{n}", model, detection=0.9, clutter=model.clutter(1))
            for n, model in enumerate(models)
        ],
        prior=msbirth.UniformPrior([[0, 8], [0, 6]], 0.7, height=[1.7, 0.1]),
        motion=msbirth.ConstantVelocity(acceleration_std=1, period=0.25, height_drift=0.02),
        rate=0.05,
    )
