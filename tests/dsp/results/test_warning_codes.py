"""docs/warnings.md has a row for each warning code in the source, and for no other."""

import ast
import re
from pathlib import Path

from dsp._fixes.location import WARNINGS as OF_FIXES

ROOT = Path(__file__).parents[3]


def is_code(node):
    return isinstance(node, ast.Constant) and re.fullmatch(r"[a-z]+(_[a-z]+)*", str(node.value))


def codes_in(path):
    """A code is the first of a pair, or a constant that is its own name in lower case."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        match node:
            case ast.Tuple(elts=[first, second]) if is_code(first) and not is_code(second):
                yield first.value
            case ast.Assign(targets=[ast.Name(id=name)], value=ast.Constant(value=str(code))):
                if code == name.lower():
                    yield code


def test_every_code_has_a_cause_and_a_remedy():
    sources = (
        "dsp/_results/*.py",
        "dsp/_turning/*.py",
        "dsp/_streaming.py",
        "service/*/warning_codes.py",
    )
    paths = [path for pattern in sources for path in ROOT.glob(pattern)]
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| [^|]+ \| [^|]+ \|$", page, flags=re.MULTILINE)
    codes = {code for path in paths for code in codes_in(path)}
    assert sorted(rows) == sorted(
        {*codes, *OF_FIXES, "no_range", "stale"}
    )  # The service adds the last to a fix.
