"""The scans that an enhancement is tried on: where it acts, at its edges, and where it rests."""

from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain, cycle, islice, zip_longest
from typing import NamedTuple

import attrs
import numpy as np

import msbirth
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import Declined, Violation, attempt, require
from msbirth.testing._declaration import admitted, surviving
from msbirth.testing._record import present
from msbirth.testing._simulate import LARGE, Layout, simulate
from msbirth.testing._stand_ins import Listed, as_tuples, sketch
from msbirth.testing._subject import Subject
from msbirth.testing._survey import layouts_near

RULES = ("normalized", "posterior")
_SURVEYED = 300


class Survey(NamedTuple):
    acting: dict[Case, Layout]
    """Scans in which the hooks or the declaration remove something."""
    resting: list[Case]


@attrs.frozen(slots=False)
class Scans(Subject[msbirth.Enhancement]):
    """An enhancement, and the scans found for it. Each is found once, for all its checks."""

    tallies: dict[Case, tuple[int, int]] = attrs.Factory(dict)
    """For the scans from which the hooks removed births: how many, and of how many."""

    def use(self, plugin: msbirth.Enhancement, case: Case) -> object:
        return case.run(enhancements=[plugin], sampler=Listed(variants.scattered(case, 8)))

    def generated(self, layout: Layout, seed: int) -> Case:
        return self.varied(sketch(simulate(layout, seed)), seed)

    @cached_property
    def acting(self) -> list[Case]:
        """The author's scans, then the survey's, then more like them with the rarer features."""
        return [*self.given, *self.topped_up(list(self.survey.acting or self.survey.resting), 5)]

    def some(self, usual: int) -> list[Case]:
        """A few scans: the author's, then by turns one in which it acts and one at an edge."""
        turns = chain(*zip_longest(self.survey.acting, self.edges), self.survey.resting)
        return [*self.given, *islice(filter(None, turns), self.count(usual))]

    def tuples(self, case: Case) -> list[Entries]:
        """All of a small scan. Of a large one, more than any count in the settings, like a cap."""
        return variants.probes(case, self._most_tuples)

    def rests(self, case: Case) -> None:
        """Fail if the hooks or the declaration remove anything, and tally what the hooks did."""
        choices = {"sampler": Listed(self.tuples(case)), "existence": RULES[case.seed % 2]}
        plain = case.run(**choices)
        tuples = as_tuples(plain.tuples)
        left = as_tuples(case.run(enhancements=[self.fresh()], **choices).tuples)
        if removed := len(set(tuples).difference(left)):
            self.tallies[case] = removed, len(tuples)
        require(not removed, "the hooks act")
        kept = admitted([self.fresh()], case, surviving([self.fresh()], case, plain))
        require(kept == tuples, "the declaration acts")

    @cached_property
    def survey(self) -> Survey:
        acting: dict[Case, Layout] = {}
        resting: list[Case] = []
        served: tuple[str, ...] = ("position",)
        layouts, wanted = layouts_near(self.original), self.count(33)
        # A plugin that declares no change has nothing to find, unless it is wrong.
        unchanged = isinstance(self.original.truncation, msbirth.Unchanged)
        for seed in range(self.count(44) if unchanged else max(60, self.count(_SURVEYED))):
            is_rare = 0 < len(acting) < seed / 4
            again = list(acting.values())[seed % len(acting)] if is_rare and seed % 2 else None
            case = self.generated(layout := again or next(layouts), seed)
            outcome = attempt(self.rests, case)
            if isinstance(outcome, Declined) and resting:
                case = self.generated(
                    layout := attrs.evolve(layout, kinds=served, mild=False), seed
                )
                outcome = attempt(self.rests, case)
            served = served if isinstance(outcome, Declined) else layout.kinds
            if isinstance(outcome, Violation):
                acting[case] = layout
            elif outcome is None or not resting:
                resting.append(case)
            if len(acting) == wanted:
                break
        # A scan that loses every pair says nothing of the pairs that ought to be kept.
        acting = dict(sorted(acting.items(), key=lambda item: -self._balance(item[0])))
        return Survey(acting, resting[: 2 * wanted if unchanged else 1 + wanted // 4])

    @cached_property
    def edges(self) -> list[Case]:
        """Scans in which a tuple is only just kept or only just removed."""
        rng, wanted = np.random.default_rng(0), self.count(44)
        found: list[Case] = []

        def cross(case: Case) -> None:
            tuples = self.tuples(case)
            declared = self._declaration(case, tuples)
            before = declared(case, tuples)
            # A scan may lie deep inside the region where the plugin acts.
            for reach in (1, 30, 1e3, 3e4):
                other = variants.gathered(case, rng, reach)
                if changed := sorted(before ^ declared(other, tuples)):
                    one = [changed[rng.integers(len(changed))]]
                    found.extend(variants.either_side(case, other, partial(declared, among=one)))
                    return

        acting = self.acting if self.survey.acting else self.given
        for case in islice(cycle(_richest_first(acting)), wanted):
            if len(found) < wanted:
                attempt(cross, case)
        marks = [number for number in self.numbers if number > 0][:3]
        largest = sorted(acting, key=lambda case: -case.size)
        for case in [*largest[: self.count(1)], *_richest_first(acting)[: self.count(2)]]:
            found += variants.on_the_marks(case, marks)
        return found

    @cached_property
    def large(self) -> list[Case]:
        """Scans too large to enumerate, laid out like those in which it acts."""
        layouts = list(self.survey.acting.values()) or [Layout(kinds=("position",))]
        shapes = islice(zip(cycle(layouts), cycle(LARGE)), self.count(len(LARGE) + 1))
        spread = [
            sketch(simulate(attrs.evolve(layout, sensors=len(counts), counts=counts), seed))
            for seed, (layout, counts) in enumerate(shapes)
        ]
        rng = np.random.default_rng(0)
        return [*spread, *(variants.gathered(case, rng) for case in spread[:: len(LARGE)])]

    @property
    def lone_targets(self) -> list[Case]:
        """Scans that leave a search no doubt: one sharp target, where the plugin acts."""
        layouts = [each for each in self.survey.acting.values() if each.kinds == ("position",)]
        cases = []
        for seed, layout in enumerate(layouts[: self.count(6)]):
            counts = (1,) * max(layout.sensors, 5)
            if len(counts) <= 10:
                sharp = attrs.evolve(layout, sensors=len(counts), counts=counts, blur=(0.01, 0.05))
                cases.append(variants.one_target(simulate(sharp, seed)))
        return cases

    @cached_property
    def _most_tuples(self) -> int:
        counts = [n for n in self.numbers if isinstance(n, int) and n <= 2000]
        return max([160, *(2 * count for count in counts)])

    def _balance(self, case: Case) -> int:
        removed, total = self.tallies.get(case, (0, 0))
        return min(removed, total - removed - sum(case.counts))

    def _declaration(self, case: Case, tuples: list[Entries]) -> Callable[..., set[Entries]]:
        """For scans with this one's models: which of some tuples are declared to be births."""
        plugins, birth = [self.fresh()], case.birth(sampler=Listed(tuples))

        def declared(scan: Case, among: list[Entries]) -> set[Entries]:
            if isinstance(self.original.truncation, msbirth.Drops):
                return set(surviving(plugins, scan, birth(**scan.arguments), among))
            return set(admitted(plugins, scan, among))

        return declared


def _richest_first(cases: list[Case]) -> list[Case]:
    """In an order that gets round to every feature and every kind of sensor early."""
    rest = {
        case: present(case) | {type(one.model).__name__ for one in case.sensors} for case in cases
    }
    met: Counter[str] = Counter()
    order = []
    while rest:
        order.append(
            max(rest, key=lambda case: sum(0.5 ** met[name] for name in sorted(rest[case])))
        )
        met.update(rest.pop(order[-1]))
    return order
