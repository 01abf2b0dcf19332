#!/usr/bin/env python3
"""Checks that each module of the core uses only those declared before it in `lib.rs`, and that no
files import each other in a circle."""
import graphlib
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent / "funigirls-core/src"
Module = tuple[str, ...]


def file_of(module: Module) -> Path | None:
    places = [ROOT.joinpath(*module, "mod.rs" if module else "lib.rs"), ROOT.joinpath(*module).with_suffix(".rs")]
    return next((place for place in places if place.is_file()), None)


@cache
def code(module: Module) -> str:
    """A file without its comments and its tests."""
    file = file_of(module)
    assert file, module
    return re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod ")[0])


def leaves(tree: str) -> Iterator[Module]:
    """The paths in a tree such as `a::{b, c::{d, e}}`."""
    while match := re.search(r"((?:\w+::)+)\{([^{}]*)\}", tree):
        items = [match[1] + item.strip() for item in match[2].split(",") if item.strip()]
        tree = tree[: match.start()] + ",".join(items) + tree[match.end() :]
    return (tuple(name for name in path.split()[0].split("::") if name != "self") for path in tree.split(","))


def imports(module: Module, visibility: str) -> list[Module]:
    return [path for tree in re.findall(rf"^\s*{visibility}use ([^;]+);", code(module), re.M) for path in leaves(tree)]


def home(module: Module, path: Module) -> Module | None:
    """The file that defines what `path` names in `module`, through any re-exports."""
    if path[0] in ("crate", "super"):
        module, path = (() if path[0] == "crate" else module[:-1]), path[1:]
    elif not file_of(module + path[:1]):
        return None
    while path and (path[0] == "super" or file_of(module + path[:1])):
        module, path = (module[:-1] if path[0] == "super" else module + path[:1]), path[1:]
    for source in imports(module, r"pub(?:\(\w+\))? ") if path else []:
        if source[-1] == path[0]:
            return home(module, source)
    return module


def used_by(module: Module) -> set[Module]:
    body = re.sub(r"^\s*(pub(\(\w+\))? )?use [^;]+;", "", code(module), flags=re.M)
    written = [tuple(path.split("::")) for path in re.findall(r"(?<!\()\b(?:crate|super)(?:::\w+)+", body)]
    homes = {home(module, path) for path in imports(module, "") + written}
    return {own for own in homes if own and own != module}


def main() -> None:
    order = re.findall(r"^(?:pub )?mod (\w+);", code(()), re.M)
    files = (file.relative_to(ROOT).with_suffix("").parts for file in sorted(ROOT.rglob("*.rs")))
    modules = [parts[:-1] if parts[-1] == "mod" else parts for parts in files if parts != ("lib",)]
    uses = {module: used_by(module) for module in modules}
    faults = []
    for module, used in uses.items():
        later = {own for own in used if order.index(own[0]) > order.index(module[0])}
        faults += [f"{'::'.join(module)} uses {'::'.join(own)}, which comes later" for own in sorted(later)]
        used -= later
    while True:
        try:
            graphlib.TopologicalSorter({module: sorted(used) for module, used in uses.items()}).prepare()
            break
        except graphlib.CycleError as error:
            circle = error.args[1][::-1]
            faults.append("a circle: " + " -> ".join("::".join(module) for module in circle))
            uses[circle[-2]].remove(circle[-1])
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
