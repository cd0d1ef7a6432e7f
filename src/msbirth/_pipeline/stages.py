"""The stages of one scan, which `AdaptiveBirth.__call__` runs in the order that they stand in.

Each takes values and returns one, with `stages`: its lines of the scan's report.
"""

from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints, checked_mask
from msbirth._base.errors import InputError, PluginError
from msbirth._base.limits import IMPOSSIBLE
from msbirth._base.notes import SEARCH, SUM, Notes
from msbirth._pipeline.births import Stage
from msbirth._plugins.dispatch import Hooks
from msbirth._tables.rig import rig_of
from msbirth.evaluators._checked import Checked
from msbirth.evaluators.protocol import Densities, Evaluator
from msbirth.existence.posterior import Posterior, assess
from msbirth.existence.protocol import ExistenceRule
from msbirth.models.scan import Scan
from msbirth.samplers.protocol import NotedSample, Sampler
from msbirth.samplers.seeded import Seeded
from msbirth.samplers.space import AllowedPairs, TupleSpace, checked_pairs, distinct_tuples

Stages = list[Stage]


class Restricted(NamedTuple):
    space: TupleSpace
    stages: Stages


class Wrapped(NamedTuple):
    """The evaluator behind each plugin's wrapper, from the bare one outwards."""

    layers: list[Checked]
    """One more than `stages`. A plugin that gave no wrapper repeats the layer before it."""
    asked_by_gates: int
    stages: Stages


class Searched(NamedTuple):
    tuples: Ints
    """They are distinct, and none is all-missed."""
    notes: Notes
    stages: Stages


class Components(NamedTuple):
    tuples: Ints
    log_psi: Floats
    existence: Floats
    marks: Ints | None
    """The bits of `_base.notes`, or None if no component has any."""

    def rows(self, chosen: Ints | Bools | slice) -> "Components":
        marks = None if self.marks is None else self.marks[chosen]
        return Components(self.tuples[chosen], self.log_psi[chosen], self.existence[chosen], marks)


class Weighed(NamedTuple):
    components: Components
    reasons: int
    """Those of the search and of every tuple weighed."""
    stages: Stages


class Sifted(NamedTuple):
    components: Components
    """By falling existence, then by rising tuple."""
    stages: Stages


class Built(NamedTuple):
    densities: Densities
    stages: Stages


def restrict(hooks: Hooks, scan: Scan, evaluator: Evaluator) -> Restricted:
    """Stages 1 and 2: filter measurements and gate pairs."""
    kept, stages = _masks(hooks, "filter_measurements", scan.size, "measurements", scan=scan)
    kept = np.ones(scan.size, np.bool_) if kept is None else kept
    kept.setflags(write=False)
    arguments, gates = {"scan": scan, "kept": kept, "evaluator": evaluator}, []
    for name, answer, seconds in hooks.answers("gate_pairs", arguments):
        removed = 0
        if answer is not None:
            try:
                gates.append(checked_pairs(answer, scan.size))
            except InputError as error:
                raise PluginError(f"plugin {name!r}: {error}") from None
            removed = _count_gated(scan, kept, gates[-1])
        stages.append(Stage(name, seconds, removed, "pairs"))
    return Restricted(TupleSpace(scan, kept, gates), stages)


def wrap(hooks: Hooks, scan: Scan, bare: Checked) -> Wrapped:
    """Stage 3: let each plugin stand before the evaluator."""
    wrapped, arguments = Wrapped([bare], bare.asked, []), {"scan": scan, "evaluator": bare}
    for name, wrapper, seconds in hooks.answers("wrap_evaluator", arguments):
        if wrapper is not None and not (
            hasattr(wrapper, "log_psi") and hasattr(wrapper, "densities")
        ):
            raise PluginError(f"plugin {name!r}: wrap_evaluator returned no evaluator")
        wrapped.layers.append(wrapped.layers[-1] if wrapper is None else Checked(wrapper, name))
        wrapped.stages.append(Stage(name, seconds, 0, "evaluations"))
        arguments["evaluator"] = wrapped.layers[-1]
    return wrapped


def search(sampler: Sampler, space: TupleSpace, evaluator: Evaluator) -> Searched:
    began = perf_counter()
    sample = sampler.sample(space, evaluator)
    if isinstance(sample, NotedSample) and type(sampler) is Seeded:
        return Searched(sample.tuples, sample.notes, [Stage("sample", perf_counter() - began)])
    try:
        tuples = distinct_tuples(space, sample.tuples)
    except (InputError, AttributeError) as error:
        raise PluginError(f"sampler {type(sampler).__name__!r}: {error}") from error
    notes = Notes(cut=SEARCH if sample.approximated else 0)
    if isinstance(sample, NotedSample) and len(sample.tuples) == len(tuples):
        notes = sample.notes
    return Searched(tuples, notes, [Stage("sample", perf_counter() - began)])


def weigh(
    rule: ExistenceRule, scan: Scan, searched: Searched, evaluator: Evaluator, ceiling: float
) -> Weighed:
    """The tuples that have any weight, and their existence."""
    began, tuples, notes = perf_counter(), searched.tuples, searched.notes
    if rule.needs_all_missed and len(tuples):
        tuples = np.concatenate([tuples, np.zeros_like(tuples[:1])])
        notes = Notes(cut=notes.cut)
    log_psi = evaluator.log_psi(scan, tuples)
    log_weights = log_psi + scan.log_unassociated(tuples)
    if len(tuples) and log_weights[log_weights.argmin()] == -np.inf:
        possible = log_weights > -np.inf
        tuples, log_psi, log_weights = tuples[possible], log_psi[possible], log_weights[possible]
        notes = notes.rows(possible)
    existence, marks = _existence(rule, scan, tuples, log_weights, notes)
    reasons = notes.cut | (0 if marks is None else int(np.bitwise_or.reduce(marks)))
    components = Components(tuples, log_psi, np.minimum(existence, ceiling), marks)
    if rule.needs_all_missed and len(tuples) and not tuples[-1].any():
        components = components.rows(slice(-1))
    components = _without_impossible_misses(scan, components)
    return Weighed(components, reasons, [Stage("weigh", perf_counter() - began)])


def sift(hooks: Hooks, scan: Scan, components: Components) -> Sifted:
    """Stages 4 and 5: filter tuples and components."""
    tuples, existence = components.tuples.view(), components.existence.view()
    tuples.setflags(write=False)
    existence.setflags(write=False)
    given, count = {"scan": scan, "tuples": tuples}, len(tuples)
    by_tuple, stages = _masks(hooks, "filter_tuples", count, "tuples", **given)
    by_existence, more = _masks(
        hooks, "filter_components", count, "components", existence=existence, **given
    )
    rows = (-existence).argsort()
    if (kept := _both(by_tuple, by_existence)) is not None:
        rows = rows[kept[rows]]
    falling = existence[rows]
    if np.count_nonzero(falling[1:] == falling[:-1]):
        rows = rows[np.lexsort((*tuples[rows].T[::-1], -falling))]
    return Sifted(components.rows(rows), stages + more)


def build(scan: Scan, tuples: Ints, evaluator: Evaluator) -> Built:
    began = perf_counter()
    densities = evaluator.densities(scan, tuples)
    return Built(densities, [Stage("build", perf_counter() - began)])


def savings(wrapped: Wrapped) -> Stages:
    """The wrappers' lines, once the scan is done: what each was asked, less what it passed on."""
    stages = []
    for stage, (inner, outer) in zip(wrapped.stages, pairwise(wrapped.layers), strict=True):
        seconds, saved = max(outer.seconds - inner.seconds, 0.0), outer.asked - inner.asked
        if inner is wrapped.layers[0] and outer is not inner:
            saved += wrapped.asked_by_gates
        stages.append(Stage(stage.name, stage.seconds + seconds, saved, stage.unit))
    return stages


def _masks(
    hooks: Hooks, hook: str, size: int, unit: str, /, **arguments: Any
) -> tuple[Bools | None, Stages]:
    """What every enhancement keeps at one stage, or None if they leave out nothing."""
    kept, stages = None, []
    for name, answer, seconds in hooks.answers(hook, arguments):
        removed = 0
        if answer is not None:
            try:
                mask = checked_mask(answer, size, f"what {hook} returns")
            except InputError as error:
                raise PluginError(f"plugin {name!r}: {error}") from None
            if removed := size - int(np.count_nonzero(mask)):
                kept = _both(kept, mask.copy())
        stages.append(Stage(name, seconds, removed, unit))
    return kept, stages


def _both(first: Bools | None, second: Bools | None) -> Bools | None:
    return second if first is None else first if second is None else first & second


def _without_impossible_misses(scan: Scan, components: Components) -> Components:
    """Finish the limit p_D → 1: drop the components that vanish in it."""
    certain = [index for index in rig_of(scan).certain if scan.looked[index]]
    if not certain:
        return components
    return components.rows(
        components.tuples[:, certain].all(axis=1) | (components.existence > IMPOSSIBLE**0.5)
    )


def _existence(
    rule: ExistenceRule, scan: Scan, tuples: Ints, log_weights: Floats, notes: Notes
) -> tuple[Floats, Ints | None]:
    """With each tuple's marks. Only `Posterior` reads the notes, and tells its tuples apart."""
    size = len(tuples)
    if not size:
        return np.empty(0), None
    if type(rule) is Posterior:
        existence, marks = assess(rule, scan, tuples, log_weights, notes)
    else:
        answer, approximated = rule.existence(scan, tuples, log_weights)
        existence, marks = np.asarray(answer, np.float64), notes.reasons
        if existence.shape != (size,) or not 0 <= existence.min() <= existence.max() <= 1:
            raise PluginError(
                f"existence rule {type(rule).__name__!r} must return ({size},) probabilities"
            )
        if approximated:
            marks = np.full(size, SUM) | (0 if marks is None else marks)
    if notes.cut and notes.reasons is None:
        marks = np.full(size, notes.cut) | (0 if marks is None else marks)
    return existence, marks


def _count_gated(scan: Scan, kept: Bools, gate: AllowedPairs) -> int:
    """How many pairs of kept measurements from different sensors the gate forbids."""
    judged = kept if gate.exempt is None else kept & ~gate.exempt
    counts = np.bincount(scan.sensor_of[judged])
    first, second = np.sort(gate.pairs, axis=1).T
    real = judged[first] & judged[second] & (scan.sensor_of[first] != scan.sensor_of[second])
    allowed = len(np.unique((first * scan.size + second)[real]))
    return int(counts.sum() ** 2 - counts @ counts) // 2 - allowed
