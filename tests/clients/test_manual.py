"""The manual's links and paths lead somewhere, and it describes all that `mtdoa` exports."""

import re
from pathlib import Path
from urllib.parse import unquote

import typer

import mtdoa
from clients.cli.app import app

ROOT = Path(__file__).resolve().parents[2]
README, PAGES = ROOT / "README.md", sorted((ROOT / "docs").glob("*.md"))


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text("utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in link:
            path, _, anchor = unquote(link).partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def test_every_relative_link_and_anchor_exists():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in (README, *PAGES)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert PAGES and set(PAGES) <= {target for target, _ in links(README)}


def test_the_python_page_names_all_that_mtdoa_exports():
    named = re.findall(r"`(?:mtdoa\.)?(\w+)", prose(ROOT / "docs/python.md"))
    assert set(mtdoa.__all__) <= set(named)


def test_every_source_path_that_the_manual_names_exists():
    path = re.compile(r"(?<![\w/.-])(?:benchmarks|clients|dsp|examples|service|tests)/[\w/.]*[\w/]")
    named = {(page.name, each) for page in (README, *PAGES) for each in path.findall(page.read_text("utf-8"))}
    assert ("architecture.md", "service/schema.py") in named
    assert sorted((page, each) for page, each in named if not (ROOT / each).exists()) == []


def test_every_command_in_the_manual_has_the_flags_that_it_is_given():
    commands = typer.main.get_command(app).commands
    commands = {**commands, "bridge": commands["bridge"].commands["kraken"]}
    known = {
        name: {flag for each in commands[name].params for flag in each.opts + each.secondary_opts}
        for name in commands
    }
    used = {
        (page.name, name, flag)
        for page in (README, *PAGES)
        for name, rest in re.findall(rf"\bmtdoa ({'|'.join(known)}) ([^`|#;\n]*)", page.read_text("utf-8"))
        for flag in re.findall(r"--[\w-]+", rest)
    }
    assert ("tutorial.md", "locate", "--kml") in used
    assert sorted(each for each in used if each[2] not in {*known[each[1]], "--help"}) == []
