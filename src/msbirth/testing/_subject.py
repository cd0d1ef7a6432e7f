"""`Subject`: a plugin under test, and how its checks come by varied scans that it serves."""

import pickle
import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, MutableMapping, Sequence
from contextlib import suppress
from copy import deepcopy
from functools import cache, cached_property, partial
from typing import Generic, TypeVar

import attrs
import numpy as np

from msbirth.testing._case import Case
from msbirth.testing._check import Declined, Unproven, Violation, attempt, holds
from msbirth.testing._record import Record, present
from msbirth.testing._simulate import lone_target
from msbirth.testing._survey import names_in, numbers_in
from msbirth.testing._vary import NAMES, SWITCHED, added_to, enriched, features_for, pair

Plugin = TypeVar("Plugin")
Claim = Callable[[Case], object]
Properties = Iterator[tuple[str, str, Callable[[], str]]]
"""Each check's number, title and code."""
# What changes from scan to scan in one birth step, and so is likeliest to be left out of a key.
_EACH_SCAN = ("look.", "pose.", "scan.sources")
_USUAL = ("position", "bearing-range")


@attrs.frozen(slots=False)
class Subject(Generic[Plugin]):
    original: Plugin
    given: list[Case]
    """Its author's own scans."""
    effort: float
    record: Record
    turn: int
    """Its place among the settings of one plugin, which take turns at the variations."""
    _unused: bytes | None = attrs.field(init=False)

    @_unused.default
    def _trace_of_unused(self) -> bytes | None:
        return _trace(self.fresh())

    def fresh(self) -> Plugin:
        """A copy that has seen no scan, so that a stale cache fails the check that looks for it."""
        with suppress(Exception):
            return deepcopy(self.original)
        return self.original

    def count(self, usual: int) -> int:
        return max(1, round(usual * self.effort))

    def use(self, plugin: Plugin, case: Case) -> object:
        """Give the plugin a scan, as cheaply as may be, to see whether it declines."""
        raise NotImplementedError

    def holds(self, claim: Claim, cases: Iterable[Case], shrink: bool = True) -> str:
        def recorded(case: Case) -> None:
            claim(case)
            self.record.passed.add(case)

        return holds(recorded, cases, shrink)

    def holds_if_served(self, claim: Claim, cases: Iterable[Case], shrink: bool = True) -> str:
        """For further scans, all of which the plugin may decline."""
        with suppress(Unproven):
            return self.holds(claim, cases, shrink)
        return ""

    def declines(self, case: Case) -> bool:
        return isinstance(attempt(partial(self.use, self.fresh()), case), Declined)

    def varied(self, case: Case, seed: int, without: Collection[str] = ()) -> Case:
        """A simulated scan with the features of its seed, but for those that the plugin declines.

        One that declines coverage, say, would otherwise be tried on few scans of any other kind.
        """
        record, features = self.record, features_for(seed, self._names).difference(without)

        def having(names: Collection[str]) -> Case:
            return enriched(case, names, np.random.default_rng(seed), self.numbers)

        rich = having(features - record.declined)
        if not (new := sorted((features & present(rich)) - record.declined - record.served)):
            return rich
        if not self.declines(rich):
            record.served.update(new)
            return rich
        if self.declines(case):
            return case
        for name in new:
            if self.declines(one := having([name])):
                record.declined.add(name)
            elif name in present(one):
                record.served.add(name)
        return having(features - record.declined)

    def topped_up(self, cases: list[Case], usual: int, without: Collection[str] = ()) -> list[Case]:
        """These scans, and copies of some with a feature that too few of them have."""
        shown, added = [present(case) for case in cases], []
        tally = Counter(name for names in shown for name in names)
        for place, name in enumerate(SWITCHED):
            if name in without or name in self.record.declined:
                continue
            rng = np.random.default_rng(place)
            for index in rng.permutation(len(cases)):
                if tally[name] >= usual * self.effort - 0.5:
                    break
                if name not in shown[index] and (
                    case := added_to(cases[index], name, rng, self.numbers)
                ):
                    tally.update(present(case) - shown[index])
                    added.append(case)
        return [*cases, *added]

    def forgets(self, claim: Callable[[Case, Case], object], cases: Sequence[Case]) -> str:
        """Try a claim about two consecutive scans, for each thing that may differ between them."""
        if not self.keeps_something:
            # Then one pair for each will do, and of the plainest scans.
            cases = sorted(cases, key=lambda case: len(present(case)))
        is_served, alone = cache(lambda case: not self.declines(case)), Counter[str]()
        for place, name in enumerate(NAMES):
            rounds = (8 if name.startswith(_EACH_SCAN) else 2) if self.keeps_something else 1
            # Below the usual effort, the variations take turns.
            wanted = int(rounds * self.effort + (0.618 * place + self.turn * self.effort) % 1)
            first, declined = place if self.keeps_something else place % 3, 0
            for index in range(first, first + len(cases)):
                if alone[name] >= wanted or declined > 2:
                    break
                try:
                    if is_served(case := cases[index % len(cases)]):
                        holds(partial(self._follow, claim, name, place + index, alone), [case])
                except Unproven:
                    declined += 1
            if declined and not alone[name]:
                self.record.declined.add(name)
        self.record.alone.update(alone)
        if not alone:
            raise Unproven("it declined every scan. Give the plugin `example_cases` that it serves")
        return f"{alone.total()} pairs of scans, varying {len(alone)} things"

    def holds_after_another(self, claim: Claim, cases: Sequence[Case]) -> None:
        """For a cache in a class or a module, which misleads an unused copy as well."""
        if self.keeps_something:
            with suppress(Unproven):
                self.forgets(lambda first, second: (claim(first), claim(second)), cases)

    def _follow(
        self,
        claim: Callable[[Case, Case], object],
        name: str,
        seed: int,
        alone: Counter[str],
        case: Case,
    ) -> None:
        if (scans := pair(case, name, np.random.default_rng(seed), self.numbers)) is None:
            return
        try:
            claim(*scans)
        except Violation as fault:
            after = f"on a like scan that follows this one with another {name.partition(':')[0]}"
            raise Violation(f"{after}, {fault.reason}", scans[0], scans[1]) from None
        alone[name] += 1

    @cached_property
    def keeps_something(self) -> bool:
        """Whether a scan may leave a trace in the plugin, its class or its module."""
        plugin = self.fresh()
        for case in [*self.given[:1], *(lone_target(kind, (2, 2)) for kind in _USUAL)]:
            attempt(partial(self.use, plugin), case)
        return self._unused is None or self._unused != _trace(plugin)

    def properties(self) -> Properties:
        raise NotImplementedError

    @cached_property
    def numbers(self) -> tuple[float, ...]:
        return tuple(numbers_in(self.original))

    @cached_property
    def _names(self) -> set[str]:
        return names_in(self.original)


def _trace(plugin: object) -> bytes | None:
    """Its state, and what the stores of its classes and their modules hold. None if it hides it."""
    shared: list[object] = []
    for kind in type(plugin).__mro__[:-1]:
        for name, value in {**vars(sys.modules.get(kind.__module__, kind)), **vars(kind)}.items():
            if isinstance(value, MutableMapping | list | set) and not name.startswith("__"):
                shared.append([*map(id, value.values() if hasattr(value, "values") else value)])
            elif hasattr(type(value), "cache_info") and value.__module__ == kind.__module__:
                shared.append(tuple(value.cache_info()))
    with suppress(Exception):
        return pickle.dumps((plugin.__getstate__(), shared))
    return None
