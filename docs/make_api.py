"""Write docs/api.md from the docstrings: ``python docs/make_api.py``.

Signatures are read from the source text, so the page is the same under every version of Python.
"""

import ast
import dataclasses
import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import bayesmort as bm
from bayesmort.settings import Convertible, Settings

PAGE = Path(__file__).with_name("api.md")
WIDTH = 96
INTRODUCTION = """# API reference

Every public name, after `import bayesmort as bm`. Arguments after `*` must be given by name. A
class has the methods of the classes that it extends. `python docs/make_api.py` writes this page
from the docstrings."""


def public_names() -> dict[str, dict[str, Any]]:
    """The public objects by section of the page, under their full names."""
    sections: dict[str, dict[str, Any]] = {
        "Functions": {},
        "Models": {},
        "Classes": {},
        "Errors": {},
    }
    for name in sorted(bm.__all__, key=str.lower):
        item = getattr(bm, name)
        if isinstance(item, ModuleType):
            own = sorted(item.__all__, key=str.lower)
            sections[f"bm.{name}"] = {f"bm.{name}.{n}": getattr(item, n) for n in own}
        elif inspect.isclass(item):
            kinds = {"Models": bm.Model, "Errors": Exception, "Classes": object}
            section = next(title for title, kind in kinds.items() if issubclass(item, kind))
            sections[section][f"bm.{name}"] = item
        elif callable(item):
            sections["Functions"][f"bm.{name}"] = item
    return sections


def ancestors(cls: type) -> list[type]:
    """`cls` and the package's classes that it extends, without the machinery of options."""
    return [
        base
        for base in cls.__mro__
        if base.__module__.startswith("bayesmort") and base not in (Settings, Convertible)
    ]


@cache
def definition(item: Any) -> Any:
    source = Path(inspect.getfile(item))
    node: Any = ast.parse(source.read_text(encoding="utf-8"))
    for name in item.__qualname__.split("."):
        node = [child for child in node.body if getattr(child, "name", "") == name][-1]
    return node


def default(node: ast.expr | None, owner: Any) -> str:
    """``=value`` as written, with a short constant in place of its name."""
    if node is None:
        return ""
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("field"):
        given = {keyword.arg: keyword.value for keyword in node.keywords}
        if (factory := given.get("default_factory")) is None:
            return default(given.get("default"), owner)
        return default(getattr(factory, "body", ast.Call(factory, [], [])), owner)
    if isinstance(node, ast.Name):
        value = getattr(inspect.getmodule(owner), node.id, None)
        if isinstance(value, int | float | str | tuple):
            return f"={value!r}"
    return "=" + ast.unparse(node).replace("dict()", "{}")


def arguments(function: Any) -> list[str]:
    function = inspect.unwrap(function)
    args = definition(function).args
    defaults = [None] * (len(args.args) - len(args.defaults)) + args.defaults
    shown = [a.arg + default(d, function) for a, d in zip(args.args, defaults, strict=True)]
    if args.vararg or args.kwonlyargs:
        shown.append("*" + (args.vararg.arg if args.vararg else ""))
    for arg, value in zip(args.kwonlyargs, args.kw_defaults, strict=True):
        shown.append(arg.arg + default(value, function))
    if args.kwarg:
        shown.append(f"**{args.kwarg.arg}")
    return [argument for argument in shown if argument not in ("self", "cls")]


def fields(cls: type) -> dict[str, str]:
    """The default of each field of a dataclass; its own come before those that it inherits."""
    names, found = {field.name for field in dataclasses.fields(cls)}, {}
    for base in ancestors(cls):
        for node in definition(base).body:
            if isinstance(node, ast.AnnAssign) and (name := ast.unparse(node.target)) in names:
                found.setdefault(name, default(node.value, base))
    return found


def constructor(cls: type) -> list[str]:
    """The arguments of a class, or none if it is a result that only the package makes."""
    if issubclass(cls, Settings):
        return ["*", *(name + value for name, value in fields(cls).items())]
    if any(getattr(node, "name", "") == "__init__" for node in definition(cls).body):
        return arguments(cls.__init__)
    return []


def signature(name: str, shown: list[str]) -> str:
    joined = ", ".join(argument.replace(" ", "\0") for argument in shown)
    lines = textwrap.wrap(
        f"{name}({joined})",
        WIDTH,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "```text\n" + "\n".join(lines).replace("\0", " ") + "\n```"


def sections_of(item: Any) -> list[tuple[str, str]]:
    """A NumPy-style docstring as headings and their text; the opening has no heading."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""), flags=re.M)
    return list(zip(["", *parts[1::2]], parts[::2], strict=True))


def entries(text: str) -> list[tuple[list[str], str]]:
    """The names and the description of each entry of a Parameters or Attributes section."""
    found = re.findall(r"^(\S.*)\n((?: +.*\n?|\n)*)", text, flags=re.M)
    return [(names.split(", "), " ".join(words.split())) for names, words in found]


def parameters(cls: type) -> list[tuple[list[str], str]]:
    return entries(dict(sections_of(cls)).get("Parameters", ""))


def bullets(described: list[tuple[list[str], str]]) -> str:
    lines = [f"- `{'`, `'.join(names)}`: {words}" for names, words in described]
    return "\n".join(lines).replace("``", "`")


def markdown(item: Any) -> Iterator[str]:
    for heading, text in sections_of(item):
        text = text.replace("``", "`").strip("\n")
        if heading in ("Parameters", "Attributes") or (heading and "\n    " in text):
            yield f"{heading}:"
            yield bullets([([n.strip("`") for n in names], w) for names, w in entries(text)])
        elif text:
            yield f"{heading}: {text}" if heading else text


def inheritance(cls: type, names: dict[Any, str]) -> Iterator[str]:
    """Links to the bases, with the options that each explains. A private base's are given here."""
    seen, links = {name for own, _ in parameters(cls) for name in own}, []
    for base in ancestors(cls)[1:]:
        new = [entry for entry in parameters(base) if not seen.issuperset(entry[0])]
        options = [name for own, _ in new for name in own]
        seen.update(options)
        if base in names:
            links.append(link(names[base]) + (f" (`{'`, `'.join(options)}`)" if new else ""))
        elif new:
            yield bullets(new)
    if links:
        yield f"Extends {', '.join(links)}."


def members(cls: type) -> dict[str, Any]:
    """The public methods and properties that `cls` itself defines and describes."""
    found = {}
    for name, member in vars(cls).items():
        member = getattr(member, "__func__", member)
        kind = inspect.isfunction(member) or isinstance(member, property | cached_property)
        if kind and name[0] != "_" and member.__doc__:
            found[name] = member
    return found


def supporting(listed: list[Any]) -> list[type]:
    """The unlisted classes whose options or methods users meet: bases, and what calls return."""
    classes = [item for item in listed if inspect.isclass(item)]
    calls = [*listed, *(member for cls in classes for member in members(cls).values())]
    returned = [call.__annotations__.get("return") for call in calls if inspect.isfunction(call)]
    returned += [getattr(cls, "_fit_class", None) for cls in classes]
    met = {base for cls in classes + returned if inspect.isclass(cls) for base in ancestors(cls)}
    unlisted = [cls for cls in met if cls not in listed and cls.__name__[0] != "_"]
    return [cls for cls in unlisted if members(cls) or parameters(cls) or cls in returned]


def link(name: str) -> str:
    return f"[`{name}`](#{re.sub(r'[^a-z0-9_ -]', '', name.lower()).replace(' ', '-')})"


def describe(name: str, item: Any, names: dict[Any, str]) -> Iterator[str]:
    yield f"### {name}"
    if not inspect.isclass(item):
        yield signature(name, arguments(item))
        yield from markdown(item)
        return
    if name.startswith("bm.") and (shown := constructor(item)):
        yield signature(name, shown)
    yield from markdown(item)
    yield from inheritance(item, names)
    if (result := getattr(item, "_fit_class", bm.Fit)) is not bm.Fit and result in names:
        yield f"`fit` returns {link(names[result])}."
    for member_name, member in members(item).items():
        yield f"#### {item.__name__}.{member_name}"
        if callable(member):
            yield signature(member_name, arguments(member))
        yield from markdown(member)


def page() -> str:
    sections = public_names()
    listed = [item for section in sections.values() for item in section.values()]
    others = sorted(supporting(listed), key=lambda cls: cls.__name__)
    sections["Base classes and results"] = {cls.__name__: cls for cls in others}
    names = {item: n for section in reversed(sections.values()) for n, item in section.items()}
    index, blocks = [], []
    for title, section in sections.items():
        links = [link(n).replace(f"`{n}`", n.rpartition(".")[2]) for n in section]
        index.append(f"| {title} | {', '.join(links)} |")
        blocks.append(f"## {title}")
        if title.startswith("bm."):
            blocks += markdown(getattr(bm, title.removeprefix("bm.")))
        for name, item in section.items():
            if names[item] == name:
                blocks += describe(name, item, names)
            else:
                blocks += [f"### {name}", f"The same as {link(names[item])}."]
    table = "\n".join(["| section | names |", "|---|---|", *index])
    return "\n\n".join([INTRODUCTION, table, *blocks]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
