"""The scans that an enhancement is tried on: where it acts, at its edges, and where it rests."""

from functools import cached_property
from itertools import cycle, islice

import attrs
import numpy as np

import msbirth
from msbirth.testing import _variants as variants
from msbirth.testing._case import Case, Entries
from msbirth.testing._check import Subject, Violation, attempt, require
from msbirth.testing._declaration import admitted, surviving
from msbirth.testing._simulate import Layout, simulate
from msbirth.testing._stand_ins import Listed, as_tuples
from msbirth.testing._survey import layouts_near, numbers_in

_SURVEYED = 400
# (sensors, measurements of each): past what fits a byte, a bit mask or a short list of neighbours.
_LARGE = ((2, 270), (3, 40), (9, 4), (67, 1))


@attrs.frozen(slots=False)
class Trial(Subject[msbirth.Enhancement]):
    """An enhancement, and the scans found for it. Each is found once, for all its checks."""

    def some(self, usual: int) -> list[Case]:
        """A few scans, mostly ones in which it acts."""
        acting = self.biting[: len(self.given) + self.count(usual)]
        return [*acting, *self.quiet[: max(1, self.count(usual) - len(acting))]]

    def declared(self, case: Case, among: list[Entries], **choices: str) -> set[Entries]:
        """Which of these tuples are births by the declaration alone."""
        plugins = [self.fresh()]
        if isinstance(self.original.truncation, msbirth.Drops):
            weighed = case.run(sampler=Listed(self.tuples(case)), **choices)
            return set(surviving(plugins, case, weighed, among))
        return set(admitted(plugins, case, among))

    def tuples(self, case: Case) -> list[Entries]:
        """All of a small scan. Of a large one, more than any count in the settings, like a cap."""
        counts = [n for n in numbers_in(self.original) if isinstance(n, int) and n <= 2000]
        return variants.probes(case, max([160, *(2 * count for count in counts)]))

    def removed(self, case: Case, **choices: str) -> tuple[int, int]:
        """How many births the hooks remove, and of how many."""
        sampler = Listed(self.tuples(case))
        left = as_tuples(case.run(sampler=sampler, enhancements=[self.fresh()], **choices).tuples)
        plain = set(as_tuples(case.run(sampler=sampler, **choices).tuples))
        return len(plain.difference(left)), len(plain)

    @property
    def biting(self) -> list[Case]:
        """The author's scans, then those in which the hooks or the declaration remove something."""
        return [*self.given, *(case for _, case in self._survey[0])]

    @property
    def quiet(self) -> list[Case]:
        return self._survey[1]

    @cached_property
    def edges(self) -> list[Case]:
        """Scans in which a tuple is only just kept or only just removed."""
        rng, wanted = np.random.default_rng(0), self.count(24)
        found: list[Case] = []

        def cross(case: Case) -> None:
            other, tuples = variants.gathered(case, rng), self.tuples(case)
            if changed := sorted(self.declared(case, tuples) ^ self.declared(other, tuples)):
                one = [changed[rng.integers(len(changed))]]
                found.extend(
                    variants.either_side(case, other, lambda c: any(self.declared(c, one)))
                )

        for case in islice(cycle(self.biting), wanted):
            if len(found) < wanted:
                attempt(cross, case)
        return found

    @cached_property
    def large(self) -> list[Case]:
        """Scans too large to enumerate, laid out like those in which it acts."""
        layouts = [layout for layout, _ in self._survey[0]] or [Layout(kinds=("position",))]
        shapes = islice(zip(cycle(layouts), cycle(_LARGE)), self.count(2 * len(_LARGE)))
        return [
            simulate(attrs.evolve(layout, sensors=sensors, each=each), seed)
            for seed, (layout, (sensors, each)) in enumerate(shapes)
        ]

    @cached_property
    def _survey(self) -> tuple[list[tuple[Layout, Case]], list[Case]]:
        biting: list[tuple[Layout, Case]] = []
        quiet: list[Case] = []
        layouts, wanted = layouts_near(self.original), self.count(24)
        # A plugin that declares no change has nothing to find, unless it is wrong.
        unchanged = isinstance(self.original.truncation, msbirth.Unchanged)
        for seed in range(self.count(80) if unchanged else max(_SURVEYED, self.count(_SURVEYED))):
            again = biting and seed % 3 == 0 and len(biting) < seed / 4
            layout = biting[seed % len(biting)][0] if again else next(layouts)
            outcome = attempt(self._leaves_alone, case := simulate(layout, seed))
            if isinstance(outcome, Violation):
                biting.append((layout, case))
            elif outcome is None or not quiet:
                quiet.append(case)
            if len(biting) == wanted:
                break
        return biting, quiet[:wanted]

    def _leaves_alone(self, case: Case) -> None:
        rule = {"existence": ("normalized", "posterior")[case.seed % 2]}
        plain = as_tuples(case.run(**rule).tuples)
        require(len(case.run(enhancements=[self.fresh()], **rule)) == len(plain), "the hooks act")
        require(len(self.declared(case, plain, **rule)) == len(plain), "the declaration acts")
