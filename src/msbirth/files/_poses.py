"""The poses file: where each moving sensor is in each scan."""

from collections.abc import Iterator, Sequence

import numpy as np

from msbirth._base.checks import Floats
from msbirth.files._rows import POSE, Rows, SensorRows, record_type
from msbirth.files._table import open_table
from msbirth.files.problems import FilePath
from msbirth.models.pose import Pose
from msbirth.models.sensor import Sensor


def read_poses(path: FilePath, sensors: Sequence[Sensor], axes: str) -> Iterator[Rows]:
    """Rows whose `pose` holds the position, the heading, and the velocity or NaN."""
    velocities = [f"v{axis}" for axis in axes]
    numeric = [*axes, "heading", *velocities]
    movable = np.array([hasattr(sensor.model, "at") for sensor in sensors])
    angular = np.array([sensor.periods.any() for sensor in sensors])
    record = record_type(pose=(len(numeric),))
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
            rows["pose"] = np.column_stack([*position, np.nan_to_num(heading), *speeds])
            yield rows


def unpack_pose(values: Floats) -> Pose:
    space = len(values) // 2
    velocity = None if np.isnan(values[-1]) else values[space + 1 :]
    return Pose(values[:space], values[space], velocity)
