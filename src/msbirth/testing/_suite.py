"""The whole suite of checks for a plugin, as a list and as pytest cases."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

import msbirth
from msbirth._base.checks import require_number
from msbirth._base.errors import InputError, PluginError, unknown
from msbirth.testing import _enhancement, _evaluator, _model, _rule, _sampler
from msbirth.testing._case import Case, as_weighed
from msbirth.testing._check import Check, Violation
from msbirth.testing._record import Record
from msbirth.testing._simulate import CAMERAS, MODELS

Test = TypeVar("Test", bound=Callable[..., Any])
_TRIALS: dict[str, Any] = {
    "enhancements": _enhancement.Trial,
    "evaluators": _evaluator.Trial,
    "samplers": _sampler.Trial,
    "existence": _rule.Trial,
    "models": _model.Trial,
}


def checks(plugin: object, *, cases: Iterable[Case] = (), effort: float = 1.0) -> list[Check]:
    """Every check that applies to a plugin of any kind.

    Args:
        plugin: An instance; or a class, an installed name or a `msbirth.Plugin`, which is checked
            with its defaults and with each dict in its `example_settings`.
        cases: Scans to try beside the generated ones and the plugin's own `example_cases()`.
        effort: Multiplies the number of generated scans. Three or more settings share them.
    """
    require_number(effort, 0.01, 1000, "effort")
    given, found = list(cases), []
    for source in _installed(plugin) if isinstance(plugin, str) else [plugin]:
        try:
            instances = list(_instances(source))
            share = 1.0 if len(instances) <= 2 else 1.25 / len(instances)
            for turn, (label, instance) in enumerate(instances):
                found += _checks_of(label, instance, given, share * effort, turn)
        except (Exception, SystemExit) as error:
            found.append(_failure_to_load(_name(source), error))
    return found


def parametrize_with_checks(
    plugins: Iterable[object], *, cases: Iterable[Case] = (), effort: float = 1.0
) -> Callable[[Test], Test]:
    """A pytest decorator that gives its test each of `checks(plugin)` as the argument `check`."""
    import pytest

    given = list(cases)
    every = [check for plugin in plugins for check in checks(plugin, cases=given, effort=effort)]
    return pytest.mark.parametrize("check", every, ids=str)


def _installed(name: str) -> list[msbirth.Plugin]:
    installed = msbirth.installed_plugins()
    if found := [each for each in installed if each.name == name]:
        return found
    raise unknown("plugin", name, {each.name for each in installed})


def _name(source: Any) -> str:
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else getattr(source, "__name__", type(source).__name__)


def _instances(source: Any) -> Iterator[tuple[str, object]]:
    if not isinstance(source, msbirth.Plugin | type):
        yield _name(source), source
        return
    factory = _load(source) if isinstance(source, msbirth.Plugin) else source
    for settings in _settings(source, factory):
        instance, name = factory(**settings), _name(source)
        if isinstance(source, msbirth.Plugin):
            _require_as_registered(source, instance)
        shown = ", ".join(f"{key}={value!r}" for key, value in settings.items())
        yield f"{name}({shown})" if shown else name, instance


def _load(plugin: msbirth.Plugin) -> Callable[..., Any]:
    factory = plugin.load()
    if msbirth.load_plugin(plugin.kind, plugin.name) is not factory:
        raise PluginError(f"{plugin.distribution} claims the name {plugin.name!r}, which is taken")
    return factory


def _settings(source: object, factory: Callable[..., Any]) -> list[Mapping[str, Any]]:
    examples = getattr(factory, "example_settings", ())
    listed = [examples] if isinstance(examples, Mapping) else list(examples)
    is_model = isinstance(source, msbirth.Plugin) and source.kind == "models"
    if is_model and _name(source) in (*MODELS, *CAMERAS):
        return [_model.built_in_settings(_name(source))]
    try:
        factory()
    except Exception as error:
        if not listed:
            raise PluginError(
                f"it needs settings ({error}). Give it `example_settings`, a list of dicts of "
                "keyword arguments, or check an instance or a scene file"
            ) from None
        return listed
    return [{}, *filter(None, listed)]


def _require_as_registered(plugin: msbirth.Plugin, instance: object) -> None:
    if _kind(instance) != plugin.kind:
        raise PluginError(f"it is registered among the {plugin.kind}, and is not one of them")
    if plugin.kind == "enhancements" and _name(instance) != plugin.name:
        raise PluginError(f"its `name` is {_name(instance)!r}, unlike its entry point")


def _kind(instance: object) -> str:
    if isinstance(instance, msbirth.Enhancement):
        return "enhancements"
    if isinstance(instance, msbirth.Evaluator):
        return "evaluators"
    if hasattr(instance, "measure"):
        return "models"
    if isinstance(instance, msbirth.Sampler):
        return "samplers"
    if isinstance(instance, msbirth.ExistenceRule):
        return "existence"
    raise PluginError(
        "an enhancement needs `name` and `truncation`; an evaluator, `log_psi` and `densities`; "
        "a sampler, `sample`; an existence rule, `existence` and `needs_all_missed`; "
        "a measurement model, `noise` and `measure`"
    )


def _checks_of(
    label: str, instance: Any, given: list[Case], effort: float, turn: int
) -> list[Check]:
    own, record = getattr(instance, "example_cases", ()), Record()
    cases = [as_weighed(case) for case in (*given, *(own() if callable(own) else own))]
    trial = _TRIALS[_kind(instance)](instance, cases, effort, record, turn)
    return [Check(label, number, title, run, record) for number, title, run in trial.properties()]


def _failure_to_load(name: str, error: BaseException) -> Check:
    def fail() -> str:
        plain = isinstance(error, PluginError | InputError)
        raise Violation(str(error) if plain else f"{type(error).__name__}: {error}") from error

    return Check(name, "C0", "loads", fail)
