"""The stages of one scan, in order, with the account of what each removed."""

from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from msbirth._base.checks import Bools, Floats, Ints
from msbirth._base.errors import InputError, PluginError
from msbirth._base.limits import IMPOSSIBLE
from msbirth._pipeline.births import Stage
from msbirth._plugins.dispatch import Hooks
from msbirth.evaluators._checked import Checked
from msbirth.evaluators.protocol import Densities, Evaluator
from msbirth.existence.protocol import ExistenceRule
from msbirth.models.scan import Scan
from msbirth.samplers.protocol import Sample, Sampler
from msbirth.samplers.space import AllowedPairs, TupleSpace, distinct_tuples


class Weighed(NamedTuple):
    tuples: Ints
    log_psi: Floats
    existence: Floats

    def rows(self, chosen: Ints | Bools | slice) -> "Weighed":
        return Weighed(self.tuples[chosen], self.log_psi[chosen], self.existence[chosen])


class Run:
    """One scan on its way through the stages. Call the methods in the order they stand in."""

    def __init__(self, hooks: Hooks, scan: Scan, evaluator: Evaluator) -> None:
        self._hooks, self._scan = hooks, scan
        self._bare = self._evaluator = Checked(evaluator)
        self._stages: list[Stage] = []
        self._wrappers: list[tuple[int, Checked, Checked]] = []
        self._asked_by_gates = 0

    @property
    def evaluations(self) -> int:
        return self._bare.asked

    def restrict(self) -> TupleSpace:
        """Stages 1 and 2: filter measurements and gate pairs."""
        scan, gates = self._scan, []
        kept = self._masks("filter_measurements", scan.size, "measurements", scan=scan)
        kept.flags.writeable = False
        arguments = {"scan": scan, "kept": kept, "evaluator": self._bare}
        for name, answer, seconds in self._hooks.answers("gate_pairs", arguments):
            removed = 0
            if answer is not None:
                gates.append(_checked_pairs(name, answer, scan.size))
                removed = _count_gated(scan, kept, gates[-1])
            self._stages.append(Stage(name, seconds, removed, "pairs"))
        return TupleSpace(scan, kept, gates)

    def sample(self, sampler: Sampler, space: TupleSpace) -> Sample:
        """Stage 3, and the search. Its tuples are distinct, and none is all-missed."""
        self._wrap_evaluator()
        began = perf_counter()
        sample = sampler.sample(space, self._evaluator)
        try:
            tuples = distinct_tuples(space, sample.tuples)
        except (InputError, AttributeError) as error:
            raise PluginError(f"sampler {type(sampler).__name__!r}: {error}") from error
        self._stages.append(Stage("sample", perf_counter() - began))
        return Sample(tuples, sample.approximated)

    def weigh(self, rule: ExistenceRule, tuples: Ints, ceiling: float) -> tuple[Weighed, bool]:
        """The tuples that have any weight, and whether their existence is approximate."""
        began, scan = perf_counter(), self._scan
        if rule.needs_all_missed and len(tuples):
            tuples = np.concatenate([tuples, np.zeros_like(tuples[:1])])
        log_psi = self._evaluator.log_psi(scan, tuples)
        log_weights = log_psi + scan.log_unassociated(tuples)
        if not (possible := log_weights > -np.inf).all():
            tuples, log_psi, log_weights = (
                tuples[possible],
                log_psi[possible],
                log_weights[possible],
            )
        existence, approximated = np.empty(0), False
        if len(tuples):
            existence, approximated = rule.existence(scan, tuples, log_weights)
            existence = _checked_existence(rule, existence, len(tuples))
        weighed = Weighed(tuples, log_psi, np.minimum(existence, ceiling))
        if len(tuples) and not tuples[-1].any():
            weighed = weighed.rows(slice(-1))
        self._stages.append(Stage("weigh", perf_counter() - began))
        return self._without_impossible_misses(weighed), bool(approximated)

    def filter(self, weighed: Weighed) -> Weighed:
        """Stages 4 and 5. What is left comes by falling existence, then by rising tuple."""
        tuples, existence = weighed.tuples.view(), weighed.existence.view()
        tuples.flags.writeable = existence.flags.writeable = False
        given = {"scan": self._scan, "tuples": tuples}
        kept = self._masks("filter_tuples", len(tuples), "tuples", **given)
        kept &= self._masks(
            "filter_components", len(tuples), "components", existence=existence, **given
        )
        rows = kept.nonzero()[0]
        rows = rows[(-existence[rows]).argsort()]
        falling = existence[rows]
        if np.count_nonzero(falling[1:] == falling[:-1]):
            rows = rows[np.lexsort((*tuples[rows].T[::-1], -falling))]
        return weighed.rows(rows)

    def build(self, tuples: Ints) -> Densities:
        began = perf_counter()
        densities = self._evaluator.densities(self._scan, tuples)
        self._stages.append(Stage("build", perf_counter() - began))
        return densities

    def stages(self) -> tuple[Stage, ...]:
        """The account. A wrapper's share is what it was asked, less what it passed on."""
        stages = self._stages.copy()
        for place, outer, inner in self._wrappers:
            seconds = stages[place].seconds + max(outer.seconds - inner.seconds, 0.0)
            saved = outer.asked - inner.asked + self._asked_by_gates * (inner is self._bare)
            stages[place] = Stage(stages[place].name, seconds, saved, "evaluations")
        return tuple(stages)

    def _wrap_evaluator(self) -> None:
        self._asked_by_gates = self._bare.asked
        arguments = {"scan": self._scan, "evaluator": self._evaluator}
        for name, wrapper, seconds in self._hooks.answers("wrap_evaluator", arguments):
            if wrapper is not None:
                if not (hasattr(wrapper, "log_psi") and hasattr(wrapper, "densities")):
                    raise PluginError(f"plugin {name!r}: wrap_evaluator returned no evaluator")
                inner, self._evaluator = self._evaluator, Checked(wrapper, name)
                self._wrappers.append((len(self._stages), self._evaluator, inner))
                arguments["evaluator"] = self._evaluator
            self._stages.append(Stage(name, seconds, 0, "evaluations"))

    def _masks(self, hook: str, size: int, unit: str, /, **arguments: Any) -> Bools:
        """What every enhancement keeps at one stage."""
        kept = np.ones(size, np.bool_)
        for name, answer, seconds in self._hooks.answers(hook, arguments):
            removed = 0
            if answer is not None:
                mask = _checked_mask(name, answer, size, f"what {hook} returns")
                kept &= mask
                removed = size - int(np.count_nonzero(mask))
            self._stages.append(Stage(name, seconds, removed, unit))
        return kept

    def _without_impossible_misses(self, weighed: Weighed) -> Weighed:
        """Finish the limit p_D → 1: drop the components that vanish in it."""
        looked = zip(self._scan.sensors, self._scan.looked, strict=True)
        certain = [index for index, (one, did) in enumerate(looked) if did and one.detection == 1]
        if not certain:
            return weighed
        return weighed.rows(
            weighed.tuples[:, certain].all(axis=1) | (weighed.existence > IMPOSSIBLE**0.5)
        )


def _checked_mask(name: str, answer: Any, size: int, what: str) -> Bools:
    mask = np.asarray(answer)
    if mask.shape != (size,) or (size and mask.dtype != np.bool_):
        raise PluginError(
            f"plugin {name!r}: {what} must be a boolean mask of shape ({size},); "
            f"got {mask.dtype} of shape {mask.shape}"
        )
    return mask.astype(np.bool_, copy=False)


def _checked_pairs(name: str, answer: Any, size: int) -> AllowedPairs:
    if not isinstance(answer, AllowedPairs):
        raise PluginError(f"plugin {name!r}: gate_pairs must return msbirth.AllowedPairs or None")
    pairs = np.asarray(answer.pairs)
    if not pairs.size:
        pairs = np.empty((0, 2), np.int64)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
        raise PluginError(
            f"plugin {name!r}: pairs must be whole numbers of shape (n, 2); "
            f"got {pairs.dtype} of shape {pairs.shape}"
        )
    if len(pairs) and not 0 <= pairs.min() <= pairs.max() < size:
        raise PluginError(f"plugin {name!r}: pairs must hold measurement numbers below {size}")
    exempt = np.zeros(size, np.bool_) if answer.exempt is None else answer.exempt
    return AllowedPairs(pairs.astype(np.int64), _checked_mask(name, exempt, size, "exempt"))


def _checked_existence(rule: ExistenceRule, answer: Floats, size: int) -> Floats:
    existence = np.asarray(answer, np.float64)
    if existence.shape != (size,) or not 0 <= existence.min() <= existence.max() <= 1:
        raise PluginError(
            f"existence rule {type(rule).__name__!r} must return ({size},) probabilities"
        )
    return existence


def _count_gated(scan: Scan, kept: Bools, gate: AllowedPairs) -> int:
    """How many pairs of kept measurements from different sensors the gate forbids."""
    judged = kept if gate.exempt is None else kept & ~gate.exempt
    counts = np.bincount(scan.sensor_of[judged])
    first, second = np.sort(gate.pairs, axis=1).T
    real = judged[first] & judged[second] & (scan.sensor_of[first] != scan.sensor_of[second])
    allowed = len(np.unique((first * scan.size + second)[real]))
    return int(counts.sum() ** 2 - counts @ counts) // 2 - allowed
