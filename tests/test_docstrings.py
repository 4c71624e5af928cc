"""Every public parameter is named in a docstring, and every public property has one."""

import inspect
import pkgutil
import re
from functools import cached_property
from importlib import import_module

from public_names import is_ours

import brand_nb

# Users get these from a function or a method, and never call their constructors.
NOT_BUILT_BY_HAND = {
    "Check",
    "Draws",
    "Explorer",
    "Monitor",
    "PosteriorExplorer",
    "Result",
    "Run",
    "Validation",
}


def own_text(thing):
    """Its docstring, unless that is the list of fields that Python makes up for a record."""
    text = thing.__doc__ or ""
    return "" if text.startswith(f"{getattr(thing, '__name__', '')}(") else text


def unnamed(names, text):
    return [name for name in names if not re.search(rf"(?<!\w){name}(?!\w)", text)]


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [each.name for each in found if each.name not in ("self", "cls")]


def function_faults(function, more_text=""):
    text = inspect.getdoc(function)
    if not text:
        yield f"{function.__qualname__} has no docstring"
    for name in unnamed(parameters(function), f"{text or ''} {more_text}"):
        yield f"{function.__qualname__} does not name {name}"


def class_faults(kind):
    text, members = own_text(kind), {}
    if not text:
        yield f"{kind.__name__} has no docstring"
    by_hand = is_ours(kind.__init__) and kind.__name__ not in NOT_BUILT_BY_HAND
    arguments = parameters(kind.__init__) if by_hand else []
    for name in unnamed([*arguments, *getattr(kind, "_fields", ())], text):
        yield f"{kind.__name__} does not name {name}"
    for owner in filter(is_ours, reversed(kind.__mro__)):
        members |= {name: each for name, each in vars(owner).items() if not name.startswith("_")}
    for name, member in members.items():
        if isinstance(member, property | cached_property):
            if not inspect.getdoc(member):
                yield f"{kind.__name__}.{name} has no docstring"
        elif inspect.isroutine(method := getattr(kind, name)) and is_ours(method):
            refers = name == "start" and "detect" in (inspect.getdoc(method) or "")
            yield from function_faults(
                method, f"{text} {inspect.getdoc(kind.detect) if refers else ''}"
            )


def public_things():
    """What any `__all__` lists, and the classes that those return."""
    found = pkgutil.walk_packages(brand_nb.__path__, "brand_nb.")
    modules = [brand_nb, *(import_module(each.name) for each in found)]
    waiting = [
        getattr(module, name) for module in modules for name in getattr(module, "__all__", ())
    ]
    seen = set()
    while waiting:
        if (thing := waiting.pop()) in seen:
            continue
        seen.add(thing)
        public = [each for name, each in inspect.getmembers(thing) if not name.startswith("_")]
        for function in filter(inspect.isfunction, [thing, *public]):
            returned = function.__annotations__.get("return")
            waiting += [returned] * (inspect.isclass(returned) and is_ours(returned))
    return seen


def faults(things):
    check = {True: class_faults, False: function_faults}
    return sorted({fault for thing in things for fault in check[inspect.isclass(thing)](thing)})


def test_the_public_interface_is_documented():
    things = public_things()
    assert {brand_nb.Brand, brand_nb.theory.moments, type(brand_nb.mrcd([0, 1, 3]))} <= things
    assert not (found := faults(things)), "\n".join(found)


def test_omissions_are_noticed():
    class Gauge:
        """Holds a `size`."""

        def __init__(self, size, unit): ...

        def read(self, size, digits, dig):
            """To so many digits."""

        @property
        def full(self): ...

    for thing in (Gauge, Gauge.__init__, Gauge.read):
        thing.__module__, thing.__qualname__ = "brand_nb", thing.__name__
    assert faults([Gauge]) == [
        "Gauge does not name unit",
        "Gauge.full has no docstring",
        "read does not name dig",
    ]
