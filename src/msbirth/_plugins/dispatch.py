"""Finds enhancements' hooks through pluggy, and calls one at a time, to time and blame each."""

from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import Any

import pluggy

from msbirth._base.errors import InputError, PluginError
from msbirth._plugins.hooks import PROJECT, Enhancement, Stages

Caller = Callable[[dict[str, Any]], Any]


class Hooks:
    """The hooks of some enhancements. At each stage they run in the order of their names."""

    def __init__(self, enhancements: Sequence[Enhancement]) -> None:
        self._enhancements = sorted(enhancements, key=lambda enhancement: enhancement.name)
        self._callers: dict[str, list[tuple[str, Caller]]] = {}
        for enhancement in self._enhancements:
            manager = pluggy.PluginManager(PROJECT)
            manager.add_hookspecs(Stages)
            try:
                manager.register(enhancement, enhancement.name)
                manager.check_pending()
            except pluggy.PluginValidationError as error:
                raise PluginError(f"plugin {enhancement.name!r}: {error}") from error
            if not (callers := manager.get_hookcallers(enhancement)):
                raise PluginError(
                    f"plugin {enhancement.name!r} has no hook; mark one with @msbirth.hookimpl"
                )
            for caller in callers:
                if len(caller.get_hookimpls()) > 1:
                    raise PluginError(
                        f"plugin {enhancement.name!r} has several hooks for {caller.name}; a "
                        "plugin gives one answer a stage, so combine them"
                    )
                hooks = self._callers.setdefault(caller.name, [])
                hooks.append((enhancement.name, _without_overhead(caller)))

    def __reduce__(self) -> tuple[Any, ...]:
        return Hooks, (self._enhancements,)

    def answers(self, hook: str, arguments: dict[str, Any]) -> Iterator[tuple[str, Any, float]]:
        """Each plugin's name, answer and seconds. `arguments` may change from one to the next."""
        for name, caller in self._callers.get(hook, ()):
            began = perf_counter()
            try:
                answer = caller(arguments)
            except PluginError:
                raise
            except InputError as error:
                raise InputError(f"plugin {name!r}: {error}") from error
            except Exception as error:
                raise PluginError(
                    f"plugin {name!r} failed in {hook}: {type(error).__name__}: {error}"
                ) from error
            yield name, answer, perf_counter() - began


def _without_overhead(caller: pluggy.HookCaller) -> Caller:
    """pluggy's loop over implementations costs more than most hooks, and here there is but one."""
    (hook,) = caller.get_hookimpls()
    if hook.wrapper or hook.hookwrapper:
        return lambda arguments: next(iter(caller(**arguments) or ()), None)
    return lambda arguments: hook.function(*[arguments[name] for name in hook.argnames])
