"""Describes msbirth's public surface, and says where one description breaks another.

`python tests/release/surface.py`, run with a release installed, writes `surface.json`.
"""

import inspect
import json
import re
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path

import click

SNAPSHOT = Path(__file__).with_name("surface.json")
PACKAGES = ["msbirth", "msbirth.files", "msbirth.tracking", "msbirth.testing"]
PACKAGES += ["msbirth_enhancements", "msbirth_stonesoup"]
OPERATORS = {"__call__", "__len__", "__iter__", "__getitem__", "__enter__", "__exit__"}
# Its constructor took an internal object, so `AdaptiveBirth.prepare` was the only way to make one.
NEVER_CONSTRUCTED = {"Scan"}


def snapshot():
    """Every entry of the surface, by a key that `describe` takes."""
    import msbirth
    from msbirth.cli import main

    keys = []
    for package in PACKAGES:
        for name in import_module(package).__all__:
            keys.append(f"name {package}:{name}")
            value = resolve(f"{package}:{name}")
            home = getattr(value, "__module__", "")
            if home.startswith(("msbirth", "stonesoup")) and "._" not in home and home != package:
                keys.append(f"alias {home}:{name} {package}:{name}")
    keys += [f"hook {name}" for name in vars(_hook_caller()) if not name.startswith("_")]
    keys += [f"plugin {each.kind} {each.name}" for each in msbirth.installed_plugins()]
    keys += [f"entry {each.group} {each.name}" for each in distribution("msbirth").entry_points]
    keys += ["preset paper", "preset paper-baseline"]
    keys += ["command", *(f"command {name}" for name in main.list_commands(click.Context(main)))]
    return {key: describe(key) for key in keys}


def describe(key):
    kind, *words = key.split()
    match kind:
        case "name":
            package, name = words[0].split(":")
            return {"listed": name in import_module(package).__all__} | of_value(resolve(words[0]))
        case "alias":
            return {"same": resolve(words[0]) is resolve(words[1])}
        case "hook":
            return {"offers": list(getattr(_hook_caller(), words[0]).spec.argnames)}
        case "plugin":
            return {"loads": resolve("msbirth:load_plugin")(*words).__name__}
        case "entry":
            (entry,) = distribution("msbirth").entry_points.select(group=words[0], name=words[1])
            return {"loads": getattr(loaded := entry.load(), "__name__", None) or loaded.name}
        case "preset":
            return _of_preset(*words)
        case "command":
            main = resolve("msbirth.cli:main")
            return of_command(main.get_command(click.Context(main), *words) if words else main)


def resolve(path):
    module, name = path.split(":")
    return getattr(import_module(module), name)


def _hook_caller():
    import pluggy

    manager = pluggy.PluginManager(resolve("msbirth:hookimpl").project_name)
    manager.add_hookspecs(inspect.getmodule(resolve("msbirth:Enhancement")).Stages)
    return manager.hook


def _of_preset(name):
    import msbirth

    clutter = msbirth.UniformClutter(1, [[0, 1]])
    sensor = msbirth.Sensor(
        "a", msbirth.Range(position=[0, 0], noise_std=1), detection=0.5, clutter=clutter
    )
    birth = msbirth.AdaptiveBirth(
        [sensor], msbirth.UniformPrior([[0, 1]] * 2, 1), rate=1, preset=name
    )
    parts = [birth.evaluator, birth.sampler, birth.existence, *birth.enhancements]
    settings = [
        f"{type(part).__name__}.{setting}={getattr(part, setting)!r}"
        for part in parts
        for setting in inspect.signature(type(part)).parameters
    ]
    return {"parts": " ".join(type(part).__name__ for part in parts), "settings": settings}


def of_value(value):
    if inspect.isclass(value):
        return _of_class(value)
    if inspect.isfunction(value):
        return {"call": _parameters(value)}
    return {"offers": list(value)} if hasattr(value, "keys") else {}


def _of_class(cls):
    ours = [base for base in cls.__mro__ if base.__module__ == cls.__module__ or _is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *_instance_attributes(base))}
    names = sorted(name for name in names if name in OPERATORS or not name.startswith("_"))
    members = {name: getattr(cls, name, None) for name in names}
    methods = {
        name: _parameters(each)
        for name, each in members.items()
        if inspect.isroutine(each) and callable(each)
    }
    described = {"methods": methods, "attributes": [name for name in names if name not in methods]}
    described["bases"] = [base.__name__ for base in cls.__mro__[1:] if _is_promised(base)]
    if getattr(cls, "_is_protocol", False):
        described["demands"] = names
    elif not issubclass(cls, BaseException) and cls.__name__ not in NEVER_CONSTRUCTED:
        described["call"] = _parameters(cls)
    if issubclass(cls, tuple):
        described["unpacks"] = " ".join(cls._fields)
    return {aspect: value for aspect, value in described.items() if value or aspect == "call"}


def _is_ours(cls):
    return cls.__module__.startswith(("msbirth", "stonesoup.plugins"))


def _is_promised(base):
    return issubclass(base, Exception) or base.__name__ in ("tuple", "Initiator")


def _instance_attributes(cls):
    """Those that are annotated, and those that a method assigns."""
    methods = [each for each in vars(cls).values() if inspect.isfunction(each)]
    written = [each for each in methods if Path(each.__code__.co_filename).is_file()]
    targets = re.findall(r"^ +(self\.[^=(\n]*) = ", "".join(map(inspect.getsource, written)), re.M)
    return [*inspect.get_annotations(cls), *re.findall(r"self\.(\w+)", " ".join(targets))]


def _parameters(function):
    """As they are written, such as ["a", "b=1", "*", "c"], but without `self`."""
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        if each.name != "self":
            only = "/" if each.kind is each.POSITIONAL_ONLY else ""
            words.append(only + str(each.replace(annotation=each.empty)))
    return words


def of_command(command):
    context = click.Context(command, **command.context_settings)
    arguments, options = [], {}
    for parameter in command.get_params(context):
        info = parameter.to_info_dict()
        described = {"required": info["required"], "default": str(info["default"])}
        described["many"] = info["multiple"] or info["nargs"] == -1
        if (kind := info["type"]["param_type"].removesuffix("Range")) in ("Bool", "Int", "Float"):
            described["type"] = kind
        described |= {end: info["type"].get(end) for end in ("min", "max")}
        described["offers"] = list(info["type"].get("choices", []))
        if info.get("is_flag") or info["default"] is None:
            del described["default"]  # click's own differs among its versions
        described = {aspect: value for aspect, value in described.items() if _says_something(value)}
        if isinstance(parameter, click.Argument):
            arguments.append(described)
        else:
            options |= dict.fromkeys(info["opts"] + info["secondary_opts"], described)
    return {"inputs": {f"argument {n}": each for n, each in enumerate(arguments, 1)} | options}


def _says_something(value):
    return value is not None and value is not False and value != []


def breaks(old, new):
    """Why a program written against the description `old` can fail with `new`."""
    for aspect, was in old.items():
        now = new.get(aspect, type(was)())
        match aspect:
            case "call":
                yield from _call_breaks(was, now)
            case "methods":
                for name in was:
                    found = _call_breaks(was[name], now[name]) if name in now else ["is gone"]
                    yield from (f"{name}: {reason}" for reason in found)
            case "inputs":
                yield from _input_breaks(was, now)
            case "attributes" | "bases" | "offers" | "settings":
                yield from (f"{name} is gone from its {aspect}" for name in was if name not in now)
            case "demands":
                yield from (f"implementers lack {name}" for name in now if name not in was)
            case _ if was != now:
                yield f"{aspect} was {was!r} and is {now!r}"


def _call_breaks(old, new):
    was, now = _defaults(old), _defaults(new)
    if _positional(old) != _positional(new)[: len(_positional(old))]:
        yield f"positional arguments were {_positional(old)} and are {_positional(new)}"
    for name, default in was.items():
        if name not in now and name.removeprefix("/") not in now:
            yield f"argument {name} is gone"
        elif default and default != now.get(name, default):
            yield f"the default of {name} was {default} and is {now[name] or 'gone'}"
    for name, default in now.items():
        if not (name in was or f"/{name}" in was or default or name[0] == "*"):
            yield f"the new argument {name} has no default"


def _defaults(words):
    """By name, and empty where there is none. The names of *args and **kwargs do not matter."""
    pairs = (word.partition("=")[::2] for word in words if word != "*")
    return {re.sub(r"(\*+)\w+", r"\1", name): default for name, default in pairs}


def _positional(words):
    end = next((place for place, word in enumerate(words) if word[0] == "*"), len(words))
    return [word.partition("=")[0].removeprefix("/") for word in words[:end]]


def _input_breaks(old, new):
    for name, now in new.items():
        if now.get("required") and not old.get(name, {}).get("required"):
            yield f"{name} has become required"
    for name, was in old.items():
        if name not in new:
            yield f"{name} is gone"
            continue
        now = new[name]
        kept = {aspect: was[aspect] for aspect in was.keys() - {"required", "min", "max"}}
        yield from (f"{name}: {reason}" for reason in breaks(kept, now))
        for end, sign in (("min", 1), ("max", -1)):
            if end in now and (end not in was or sign * now[end] > sign * was[end]):
                yield f"{name}: its {end} has narrowed to {now[end]}"


if __name__ == "__main__":
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in snapshot().items()]
    SNAPSHOT.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
