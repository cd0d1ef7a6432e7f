"""The scans that an enhancement is tried on: where it acts, at its edges, and where it rests."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import chain, cycle, islice, zip_longest
from typing import NamedTuple

import attrs
import numpy as np

import msbirth
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import Declined, Subject, Violation, attempt, require
from msbirth.testing._declaration import admitted, surviving
from msbirth.testing._simulate import Layout, simulate
from msbirth.testing._stand_ins import Listed, as_tuples
from msbirth.testing._survey import layouts_near, numbers_in

RULES = ("normalized", "posterior")
# Each sensor's measurements: past what fits a short list of neighbours, a byte or a bit mask.
LARGE = ((24, 24, 24), (2, 270), (3,) * 9, (1, 1, *[0] * 61, 1, 1, 1), (270, 2))
_SURVEYED = 300


class Survey(NamedTuple):
    acting: dict[Case, Layout]
    """Scans in which the hooks or the declaration remove something."""
    resting: list[Case]


@attrs.frozen(slots=False)
class Trial(Subject[msbirth.Enhancement]):
    """An enhancement, and the scans found for it. Each is found once, for all its checks."""

    tallies: dict[Case, tuple[int, int]] = attrs.Factory(dict)
    """For the scans from which the hooks removed births: how many, and of how many."""

    @property
    def acting(self) -> list[Case]:
        """The author's scans, then the survey's."""
        return [*self.given, *self.survey.acting]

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
        layouts, wanted = layouts_near(self.original), self.count(16)
        # A plugin that declares no change has nothing to find, unless it is wrong.
        unchanged = isinstance(self.original.truncation, msbirth.Unchanged)
        for seed in range(self.count(32) if unchanged else max(60, self.count(_SURVEYED))):
            is_rare = 0 < len(acting) < seed / 4
            again = list(acting.values())[seed % len(acting)] if is_rare and seed % 2 else None
            case = simulate(layout := again or next(layouts), seed)
            outcome = attempt(self.rests, case)
            if isinstance(outcome, Declined) and resting:
                case = simulate(layout := attrs.evolve(layout, kinds=served, mild=False), seed)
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
        return Survey(acting, resting[: 2 * wanted if unchanged else 1 + wanted // 2])

    @cached_property
    def edges(self) -> list[Case]:
        """Scans in which a tuple is only just kept or only just removed."""
        rng, wanted = np.random.default_rng(0), self.count(20)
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

        for case in islice(cycle(self.acting), wanted + 4):
            if len(found) < wanted:
                attempt(cross, case)
        marks = [number for number in numbers_in(self.original) if 0 < number < 1][:3]
        for case in sorted(self.acting, key=lambda case: -case.size)[: self.count(2)]:
            found += variants.on_the_marks(case, marks)
        return found

    @cached_property
    def large(self) -> list[Case]:
        """Scans too large to enumerate, laid out like those in which it acts."""
        layouts = list(self.survey.acting.values()) or [Layout(kinds=("position",))]
        layouts = [each for each in layouts if each.mild or each.is_linear] or layouts
        shapes = islice(zip(cycle(layouts), cycle(LARGE)), self.count(len(LARGE) + 1))
        spread = [
            simulate(attrs.evolve(layout, sensors=len(counts), counts=counts), seed)
            for seed, (layout, counts) in enumerate(shapes)
        ]
        rng = np.random.default_rng(0)
        return [*spread, *(variants.gathered(case, rng) for case in spread[:: len(LARGE)])]

    @cached_property
    def _most_tuples(self) -> int:
        counts = [n for n in numbers_in(self.original) if isinstance(n, int) and n <= 2000]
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
