"""The poses file: where each moving sensor is, over time."""

from collections.abc import Iterator

import numpy as np

from msbirth._base.checks import Floats
from msbirth._base.state import position_entries
from msbirth._pipeline.scene import Scene
from msbirth.files._geodetic import COLUMNS as GEODETIC
from msbirth.files._rows import POSE, Rows, SensorRows, record_type
from msbirth.files._table import open_table
from msbirth.files.problems import FilePath
from msbirth.models._pose_log import FIELDS, WIDTH
from msbirth.models.earth import Frame

_ANGLES = ("heading", "pitch", "roll")


def read_poses(path: FilePath, scene: Scene) -> Iterator[Rows]:
    """Rows whose `pose` is packed as a `PoseLog` keeps it."""
    sensors, axes = scene.sensors, "xyz"[: len(position_entries(len(scene.prior.mean)))]
    velocities = [f"v{axis}" for axis in axes]
    numeric = [*axes, *_ANGLES, *velocities]
    movable = np.array([hasattr(sensor.model, "at") for sensor in sensors])
    angular = np.array([sensor.periods.any() for sensor in sensors])
    record = record_type(pose=(WIDTH,))
    names = [sensor.name for sensor in sensors]
    with open_table(path, ["time", "sensor"], [*numeric, *GEODETIC], names) as table:
        reader = SensorRows(table, sensors, numeric, 0)
        for block in table.blocks():
            rows = reader.begin(block, record, POSE)
            owners, none = rows["sensor"].astype(np.int64), np.zeros(len(block), bool)
            cause = "the model of sensor {cell} has no site, so it takes no pose"
            block.refuse(~movable[owners], table.column("sensor"), cause)
            sited = reader.geodetic(block, ~none)
            position = [reader.require(block, axis, ~sited, owners) for axis in axes]
            heading = reader.require(block, "heading", angular[owners], owners)
            reader.warn_of_degrees(block, "heading", heading, owners)
            tilt = [reader.require(block, name, none, owners) for name in _ANGLES[1:]]
            speeds = [reader.require(block, name, none, owners) for name in velocities]
            begun = np.asarray(~np.isnan(speeds).all(axis=0))
            for name in velocities:  # a velocity is given whole or not at all
                reader.require(block, name, begun, owners)
            rows["pose"] = np.nan
            rows["pose"][:, list(map(FIELDS.index, numeric))] = np.column_stack(
                [*position, np.nan_to_num(heading), *tilt, *speeds]
            )
            if sited.any():
                found = reader.sites.placed(block, sited, none | (len(axes) == 3), scene.frame)
                assert scene.frame
                rows["pose"][sited] = _on_earth(rows["pose"][sited], *found, scene.frame, len(axes))
            yield rows


def _on_earth(poses: Floats, sites: Floats, positions: Floats, frame: Frame, axes: int) -> Floats:
    """Each pose at its site, where its angles and its velocity are taken."""
    horizons = np.array([frame.horizon(site) for site in sites])
    moving = slice(FIELDS.index("vx"), FIELDS.index("vx") + axes)
    poses[:, :axes], poses[:, len(FIELDS) :] = positions[:, :axes], horizons.reshape(-1, 9)
    poses[:, moving] = (poses[:, None, moving] @ horizons[:, :axes, :axes])[:, 0]
    return poses
