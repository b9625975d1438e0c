"""The manual against the product: nothing public is missing from it, and its links lead on."""

import re
from pathlib import Path
from typing import get_args

import pytest
import typer
from typer.testing import CliRunner

from monitor.cli.main import app
from monitor.results.quality import FINDINGS
from monitor.settings import Settings
from monitor.settings.section import Section

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MANUAL = "\n".join(page.read_text() for page in PAGES)
COMMAND = typer.main.get_command(app)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def commands(command, *words):
    yield words, command
    for name, each in getattr(command, "commands", {}).items():
        yield from commands(each, *words, name)


def keys_in(kind):
    if isinstance(kind, type) and issubclass(kind, Section):
        for name, field in kind.model_fields.items():
            yield name
            yield from keys_in(field.annotation)
    for part in get_args(kind):
        yield from keys_in(part)


def unmentioned(names):
    return {name for name in names if not re.search(rf"(?<![\w-]){name}(?![\w-])", MANUAL)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_resolves(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_every_option_setting_and_finding_is_in_the_manual():
    options = {o for _, each in commands(COMMAND) for p in each.params for o in p.opts}
    assert not unmentioned(option for option in options if option.startswith("--"))
    assert not unmentioned([*keys_in(Settings), *FINDINGS])


def test_every_command_and_option_in_the_manual_exists():
    known = dict(commands(COMMAND))
    for name, rest in re.findall(r"(?:^ *|`)mortmon ([a-z-]+)([^`#\n]*)", MANUAL, re.M):
        if not name.startswith("--"):
            own = [each for words, each in known.items() if words[:1] == (name,)]
            options = {option for each in own for p in each.params for option in p.opts}
            assert own and set(re.findall(r"--[a-z-]+", rest)) <= options, (name, rest)


def test_help_lists_every_command_with_its_line_whole():
    for words, group in commands(COMMAND):
        if names := getattr(group, "commands", None):
            shown = CliRunner().invoke(app, [*words, "--help"]).output
            for name in names:
                assert re.search(rf"^  {name}  .*\w\.$", shown, re.M), name
