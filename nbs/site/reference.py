"""The API reference: the signature and docstring of every public name, as one Markdown page."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

MODULES = ("brand_nb", "brand_nb.charts", "brand_nb.datasets", "brand_nb.theory")
# Our docstrings list a parameter as "name: what it is", with further lines indented.
PARAMETER = re.compile(r"^(\w+(?:, \w+)*)((?: \([^()\n]*\))?):\s", re.MULTILINE)
MARKUP = re.compile(r"(`[^`]*`)|([*_$<\[\\])")


def described(thing: Any) -> str:
    """A docstring as Markdown. Outside backticks it is plain text."""
    text = inspect.getdoc(thing) or ""
    # A paragraph that follows a list of parameters needs a blank line before it.
    text = re.sub(r"(?m)(^ +\S.*\n)(?=\S)(?!\w+(, \w+)*( \(.*\))?:\s)", r"\1\n", text)
    text = PARAMETER.sub(r"- `\1`\2: ", text)
    return MARKUP.sub(lambda match: match[1] or "\\" + match[2], text)


def signature(function: Any) -> str:
    """Without annotations, which are mostly `Any`: the docstring says what is taken."""
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    return str(inspect.Signature(bare))


def entry(kind: str, heading: str, *body: str, fence: str = "::::") -> str:
    return "\n\n".join([f"{fence}{{py:{kind}}} {heading}", *body, fence])


def members(cls: type) -> Iterator[str]:
    """Those that we wrote, and not those inherited from scikit-learn."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("brand_nb")]
    found = {name: value for base in ours for name, value in vars(base).items()}
    for name, value in found.items():
        if name.startswith("_"):
            continue
        if inspect.isfunction(value):
            yield entry("method", name + signature(value), described(value), fence=":::")
        elif isinstance(value, property | cached_property):
            yield entry("property", name, described(value), fence=":::")


def source_link(thing: Any, nbs: Path) -> str:
    notebook = thing.__module__.removeprefix("brand_nb.").replace(".", "/") + ".ipynb"
    return f"Source notebook: [](./{notebook})." if (nbs / notebook).exists() else ""


def reference_page(nbs: Path) -> str:
    blocks = ["# API reference", "Every public name, with its signature and its docstring."]
    for name in MODULES:
        module = import_module(name)
        blocks += [f"## `{name}`", f":::{{py:module}} {name}\n:::"]
        for public in module.__all__:
            thing = getattr(module, public)
            body = [described(thing), source_link(thing, nbs)]
            if not inspect.isclass(thing):
                blocks.append(entry("function", public + signature(thing), *body))
            elif issubclass(thing, Warning):
                blocks.append(entry("exception", public, *body))
            else:
                made_by_us = public in ("Result", "Run", "Validation")
                heading = public if made_by_us else public + signature(thing)
                blocks.append(entry("class", heading, *body, *members(thing)))
    return "\n\n".join(blocks)
