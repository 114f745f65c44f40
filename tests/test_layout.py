"""Which way imports may run. Every import statement counts, in a function or under TYPE_CHECKING too.

A part is a folder with the files directly in it, or a single file at the top of a package. So `dsp/_batch.py`
may import a folder that imports `dsp/_checks.py`, and no folder may import what `dsp/__init__.py` re-exports.
"""

import ast
import graphlib
import re
import sys
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TIERS = ("dsp", "service", "clients", "mtdoa")  # Each may import only those before it.
DSP_MAY_IMPORT = {"dsp", "llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}


def sources(root):
    """Yield each file's path within the root, and its syntax tree."""
    for tier in TIERS:
        for path in sorted((root / tier).rglob("*.py")):
            yield path.relative_to(root), ast.parse(path.read_bytes())


def imports(path, tree):
    """Yield what a file imports, each as the pieces of its full dotted name."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (tuple(each.name.split(".")) for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.parts[: -node.level] if node.level else ()
            module = node.module.split(".") if node.module else ()
            yield from ((*package, *module, each.name) for each in node.names)


def defining_file(root, name):
    for length in range(len(name), 0, -1):
        for path in (Path(*name[:length], "__init__.py"), Path(*name[:length]).with_suffix(".py")):
            if (root / path).is_file():
                return path
    raise AssertionError(f"nothing defines {'.'.join(name)}")


def part(path):
    return (path if len(path.parts) == 2 else path.parent).as_posix()


def faults(root):
    importers = defaultdict(set)
    for path, tree in sources(root):
        tier = path.parts[0]
        if path.name == "__init__.py" and any(isinstance(node, ast.ClassDef) for node in ast.walk(tree)):
            yield f"{path.as_posix()} defines a class"
        for name in imports(path, tree):
            if name[0] in TIERS[TIERS.index(tier) + 1 :] or (tier == "dsp" and name[0] not in DSP_MAY_IMPORT):
                yield f"{path.as_posix()} may not import {name[0]}"
            elif name[0] == tier and (imported := part(defining_file(root, name))) != part(path):
                importers[imported].add(part(path))
    try:
        graphlib.TopologicalSorter(importers).prepare()
    except graphlib.CycleError as error:
        yield f"these import in a circle: {' <- '.join(error.args[1])}"


def test_the_packages_keep_to_the_layout():
    assert list(faults(ROOT)) == []


SOUND = {
    "dsp/__init__.py": "from ._batch import estimate",
    "dsp/_batch.py": "import numpy\nfrom ._fits.one import fit",
    "dsp/_checks.py": "import math",
    "dsp/_fits/one.py": "from .. import _checks",
    "service/api/app.py": "import fastapi\nfrom service.outputs import events",
    "service/outputs/events.py": "import dsp",
    "clients/sender.py": "from service.outputs.events import Events",
}


@pytest.mark.parametrize(
    ("path", "text", "fault"),
    [
        ("service/outputs/new.py", "from service.api.app import app", "circle.*service/api"),
        ("service/outputs/new.py", "def late():\n    import service.api.app", "circle"),
        ("service/outputs/new.py", "if TYPE_CHECKING:\n    from ..api import app", "circle"),
        ("dsp/_fits/new.py", "from .. import estimate", "circle.*dsp/__init__.py"),
        ("dsp/_checks.py", "from ._fits import one", "circle.*dsp/_checks.py"),
        ("service/new.py", "import clients.sender", "may not import clients"),
        ("dsp/new.py", "from service.api import app", "may not import service"),
        ("dsp/new.py", "import zmq", "may not import zmq"),
        ("service/api/__init__.py", "class App: ...", "defines a class"),
    ],
)
def test_each_rule_can_fail(tmp_path, path, text, fault):
    def faults_with(files):
        for name, source in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(source)
        return list(faults(tmp_path))

    assert faults_with(SOUND) == []
    (found,) = faults_with({path: text})
    assert re.search(fault, found)
