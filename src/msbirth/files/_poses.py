"""The poses file: where each moving sensor is in each scan."""

from collections.abc import Iterator

import numpy as np

from msbirth._base.state import position_entries
from msbirth._pipeline.scene import Scene
from msbirth.files._rows import POSE, Rows, SensorRows, record_type
from msbirth.files._table import open_table
from msbirth.files.problems import FilePath
from msbirth.models._pose_log import FIELDS, WIDTH


def read_poses(path: FilePath, scene: Scene) -> Iterator[Rows]:
    """Rows whose `pose` is packed as a `PoseLog` keeps it."""
    sensors, axes = scene.sensors, "xyz"[: len(position_entries(len(scene.prior.mean)))]
    velocities = [f"v{axis}" for axis in axes]
    numeric = [*axes, "heading", *velocities]
    movable = np.array([hasattr(sensor.model, "at") for sensor in sensors])
    angular = np.array([sensor.periods.any() for sensor in sensors])
    record = record_type(pose=(WIDTH,))
    names = [sensor.name for sensor in sensors]
    with open_table(path, ["time", "sensor", *axes], numeric, names) as table:
        reader = SensorRows(table, sensors, numeric)
        for block in table.blocks():
            rows = reader.begin(block, record, POSE)
            owners, none = rows["sensor"].astype(np.int64), np.zeros(len(block), bool)
            cause = "the model of sensor {cell} has no site, so it takes no pose"
            block.refuse(~movable[owners], table.column("sensor"), cause)
            position = [reader.require(block, axis, ~none, owners) for axis in axes]
            heading = reader.require(block, "heading", angular[owners], owners)
            reader.warn_of_degrees(block, "heading", heading, owners)
            speeds = [reader.require(block, name, none, owners) for name in velocities]
            begun = np.asarray(~np.isnan(speeds).all(axis=0))
            for name in velocities:  # a velocity is given whole or not at all
                reader.require(block, name, begun, owners)
            rows["pose"] = np.nan
            rows["pose"][:, list(map(FIELDS.index, numeric))] = np.column_stack(
                [*position, np.nan_to_num(heading), *speeds]
            )
            yield rows
