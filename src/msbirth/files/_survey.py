"""Each sensor's cadence, from a sample of a whole recording's rows."""

from collections.abc import Iterable

import numpy as np

from msbirth._base.checks import Floats
from msbirth.files._inputs import Inputs
from msbirth.files._rows import DETECTION, DID_NOT_LOOK, Rows
from msbirth.files._scans import KIND, OFFSET, TIME, VALUES
from msbirth.models._cadence import Cadence, Sample, cadence_of, own_sample
from msbirth.models._grid import Grid
from msbirth.models._grouping import unclear
from msbirth.models._listening import is_enough
from msbirth.models.sensor import Sensor


def survey(inputs: Inputs, grid: Grid, batches: Iterable[list[Rows]]) -> list[Cadence]:
    """`batches` are the detections in time order. Only as many are read as it takes."""
    samples: list[list[Floats]] = [[] for _ in inputs.sensors]
    wanted = set(range(len(samples)))
    for parts in filter(None, batches):
        matrix, owners = inputs.matrix(parts)
        for sensor in wanted.intersection(np.unique(owners).tolist()):
            own = samples[sensor]
            if len(rows := matrix[(owners == sensor) & (matrix[:, KIND] != DID_NOT_LOOK)]):
                own.append(rows)
                scans = (rows[:, TIME].max() - own[0][0, TIME]) / grid.period
                if is_enough(sum(map(len, own)), scans):
                    wanted.remove(sensor)
        if not wanted:
            break
    cadences = []
    for each, own in zip(inputs.sensors, samples, strict=True):
        rows = np.concatenate(own or [np.empty((0, VALUES + each.size))])
        if (cadence := cadence_of(each, _sample(each, rows), grid)) is None:
            raise inputs.place(rows[0], "time").error(unclear(each))
        cadences.append(cadence)
    return cadences


def _sample(sensor: Sensor, rows: Floats) -> Sample:
    values = np.where(rows[:, [KIND]] == DETECTION, rows[:, VALUES : VALUES + sensor.size], np.nan)
    return own_sample(rows[:, TIME], np.nan_to_num(rows[:, OFFSET]), values)
