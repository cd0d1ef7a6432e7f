"""`audited` widens a search whose evaluator does not weigh tuples as the sensors' models do.

The search goes by those models. A plugin's evaluator may give no weight to what it found, and much
to the parts of it. Where it disagrees, every tuple of the measurements concerned is listed.
"""

import math
from itertools import combinations, islice, product

import numpy as np

from msbirth._base.checks import Ints
from msbirth._base.notes import SAMPLED, SEARCH
from msbirth._tables.rig import rig_of
from msbirth.evaluators._checked import Checked
from msbirth.evaluators.gaussian import Gaussian
from msbirth.evaluators.nonlinear import SMC, Hybrid, Laplace
from msbirth.evaluators.protocol import Evaluator
from msbirth.samplers._search.chain import leaders
from msbirth.samplers._search.crowds import Found
from msbirth.samplers.space import TupleSpace, distinct_tuples

# In logs: no estimate of the models' own ψ̄ is this far off.
_DISAGREEMENT = 3.0
_MOST_CHECKED = 64
_MOST_ENTRIES = 2**17


def audited(space: TupleSpace, evaluator: Evaluator, found: Found) -> Found:
    bare = evaluator.inner if isinstance(evaluator, Checked) else evaluator
    if type(bare) in (Gaussian, Hybrid, Laplace, SMC) or not len(found.tuples):
        return found
    scan, tuples, notes = space.scan, found.tuples, found.notes
    numbers = np.where(tuples > 0, tuples + scan.starts[:-1] - 1, -1)
    checked = tuples[:_MOST_CHECKED]
    reference = Laplace() if rig_of(scan).obstacle_to_closed_form else Gaussian()
    theirs, ours = evaluator.log_psi(scan, checked), reference.log_psi(scan, checked)
    least = math.log(notes.floor) - math.log(scan.rate)
    if (np.abs(np.maximum(theirs, least) - np.maximum(ours, least)) < _DISAGREEMENT).all():
        return found
    clusters = _clusters(space, tuples, numbers)
    share = _MOST_ENTRIES // len(scan.sensors) // len(clusters) + 1
    lists = [_smallest_tuples(space, cluster, share + 1) for cluster in clusters]
    cut = SEARCH if any(len(each) > share for each in lists) else 0
    if notes.reasons is not None and (notes.reasons & SAMPLED).any():
        cut = SEARCH
    tuples = distinct_tuples(space, np.concatenate([tuples, *lists]))
    return Found(tuples, notes._replace(cut=notes.cut | cut, reasons=None, drawn=None))


def _clusters(space: TupleSpace, tuples: Ints, numbers: Ints) -> list[Ints]:
    """The measurements of each set of tuples that overlap."""
    used = np.unique(numbers[numbers >= 0])
    labels = leaders(space.scan.starts.copy(), tuples)[used]
    order = labels.argsort(kind="stable")
    return np.split(used[order], np.flatnonzero(np.diff(labels[order])) + 1)


def _smallest_tuples(space: TupleSpace, numbers: Ints, most: int) -> Ints:
    """The first tuples of these measurements, by rising number of detections."""
    scan = space.scan
    sensors = scan.sensor_of[numbers]
    by_sensor = [numbers[sensors == sensor].tolist() for sensor in np.unique(sensors)]
    every = (
        list(members)
        for size in range(len(by_sensor))
        for chosen in combinations(by_sensor, size + 1)
        for members in product(*chosen)
    )
    listed = list(islice(every, most))
    members = np.concatenate(listed)
    rows, columns = np.arange(len(listed)).repeat(list(map(len, listed))), scan.sensor_of[members]
    tuples = np.zeros((len(listed), len(scan.sensors)), np.int64)
    tuples[rows, columns] = members - scan.starts[columns] + 1
    return tuples
