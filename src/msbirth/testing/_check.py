"""One property of one plugin, and how it is tried on many scans."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from time import process_time

import attrs

import msbirth
from msbirth.testing._case import Case
from msbirth.testing._record import Record
from msbirth.testing._shrink import simpler

_SHRINKING_SECONDS = 2.0
_PACKAGE = Path(__file__).parents[1]


class Violation(AssertionError):
    """A plugin broke a property."""

    def __init__(self, reason: str, case: Case | None = None, then: Case | None = None) -> None:
        scans = (f"{name} = {each!r}" for name, each in (("case", case), ("then", then)) if each)
        super().__init__("\n\n".join([reason, *scans]))
        self.reason = reason
        self.case = case
        """The smallest scan found that shows it, if it takes a scan."""
        self.then = then
        """The scan after that one, if it takes two."""


class Unproven(AssertionError):
    """No scan put a property to the test, so passing would prove nothing."""


class Declined(Exception):
    """The plugin says that it cannot serve this scan."""


@attrs.frozen
class Check:
    """Call it to get a line of evidence, or else a `Violation` or an `Unproven`."""

    plugin: str
    """The plugin's name, with its settings."""
    number: str
    """The property's number in spec/conformance.md."""
    title: str
    _run: Callable[[], str] = attrs.field(repr=False)
    _record: Record | None = attrs.field(default=None, repr=False, eq=False)

    def __call__(self) -> str:
        __tracebackhide__ = True
        try:
            return self._run()
        except (Violation, Unproven) as error:
            raise error.with_traceback(None) from error.__cause__
        except (Exception, SystemExit) as error:
            raise Violation(_describe(error)) from error

    def exercised(self) -> str:
        """A table of what was in the scans that this plugin's checks have passed on so far."""
        return str(self._record or Record())

    def __str__(self) -> str:
        return f"{self.plugin}-{self.number}-{self.title.replace(' ', '_')}"


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Violation(reason)


def holds(claim: Callable[[Case], object], cases: Iterable[Case], shrink: bool = True) -> str:
    """Try a claim on each case, and shrink the first on which it fails."""
    passed, refusals = 0, []
    for case in cases:
        outcome = attempt(claim, case)
        if isinstance(outcome, Violation):
            case, outcome = _shrink(claim, case, outcome) if shrink else (case, outcome)
            raise Violation(
                outcome.reason, outcome.case or case, outcome.then
            ) from outcome.__cause__
        if outcome is None:
            passed += 1
        else:
            refusals.append(outcome)
    if not passed:
        why = f"it declined all {len(refusals)} scans: {refusals[0]}" if refusals else "no scan fit"
        raise Unproven(f"{why}. Give the plugin `example_cases` that it serves")
    return f"{passed} scans" + (f", {len(refusals)} declined" if refusals else "")


def attempt(claim: Callable[[Case], object], case: Case) -> Violation | Declined | None:
    try:
        claim(case)
    except (Violation, Declined) as outcome:
        return outcome
    except (Exception, SystemExit) as error:
        if _is_refusal(error):
            return Declined(str(error))
        violation = Violation(_describe(error))
        violation.__cause__ = error
        return violation
    return None


def _shrink(
    claim: Callable[[Case], object], case: Case, found: Violation
) -> tuple[Case, Violation]:
    candidates, deadline = simpler(case), process_time() + _SHRINKING_SECONDS
    while process_time() < deadline and (candidate := next(candidates, None)):
        if isinstance(outcome := attempt(claim, candidate), Violation):
            case, found, candidates = candidate, outcome, simpler(candidate)
    return case, found


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__context__


def _frames(error: BaseException) -> list[traceback.FrameSummary]:
    """From the outermost call to where the first error of the chain was raised."""
    return [frame for link in _chain(error) for frame in traceback.extract_tb(link.__traceback__)]


def _is_foreign(frame: traceback.FrameSummary) -> bool:
    return _PACKAGE not in Path(frame.filename).parents


def _is_refusal(error: BaseException) -> bool:
    """An `InputError` of the plugin's own, and not msbirth's complaint about the plugin's doing."""
    return isinstance(error, msbirth.InputError) and _is_foreign(_frames(error)[-1])


def _describe(error: BaseException) -> str:
    libraries = ("numpy", "scipy", "pluggy", "contextlib.py")
    own = [
        frame
        for frame in _frames(error)
        if _is_foreign(frame) and not set(libraries) & set(Path(frame.filename).parts)
    ]
    where = f" (in {own[-1].name}, {own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"
