"""The links, options and keys that the manual names exist, and it names every key."""

import re
from contextlib import suppress
from typing import get_args

import pytest
import yaml
from pydantic import BaseModel

from bsctl.cli import command_for, commands_under
from bsctl.hardware.profile import Profile
from bsctl.hardware.registry import find_driver
from tests.docs.blocks import PAGES, prose_of
from tests.support import ROOT

DRIVERS = ("serial", "open-source-ris", "tmytek-ris", "scpi", "pluto", "phaser")


def anchors_of(page):
    """Return the anchors that GitHub makes of a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(link, page):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


def broken_links(page):
    links = re.findall(r"\]\((?!https?://)([^)\s]+)\)", re.sub(r"`[^`]*`", "", prose_of(page)))
    return [link for link in links if not resolves(link, page)]


def test_every_relative_link_and_anchor_resolves():
    assert [(page.name, link) for page in PAGES for link in broken_links(page)] == []


def test_a_missing_file_or_heading_is_a_broken_link(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "## 2. The paper's `c`\n\n```sh\n# comment\n```\n\n"
        "[a](#2-the-papers-c) [b](page.md#comment) ![c](gone.png) [d](page.md)"
    )
    assert broken_links(page) == ["page.md#comment", "gone.png"]


def test_every_page_that_the_code_names_exists():
    named = {
        (link, file.name)
        for folder in ("bsctl", "drivers", "firmware_profiles", "tools")
        for file in (ROOT / folder).rglob("*")
        if file.suffix in (".py", ".yaml", ".c", ".h", ".html", ".toml")
        for link in re.findall(r"docs/[\w/-]+\.md(?:#[\w-]+)?", file.read_text(encoding="utf-8"))
    }
    assert named
    assert [(link, file) for link, file in named if not resolves(link, ROOT / "README.md")] == []


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\((docs/[\w/-]+\.md)", prose_of(ROOT / "README.md")))
    assert {page.relative_to(ROOT).as_posix() for page in PAGES[1:]} - linked == set()


def test_every_option_in_the_text_exists():
    known = {"--help"}
    for command in commands_under(command_for([])):
        known.update(name for own in command.params for name in own.opts + own.secondary_opts)
    named = {
        option
        for page in PAGES
        for span in re.findall(r"`([^`]+)`", prose_of(page))
        if span.startswith(("--", "bsctl ")) and page.stem not in ("benchmarks", "contributing")
        for option in re.findall(r"--[a-z][\w-]*", span)
    }
    assert "--probes" in named
    assert named - known == set()


def keys_of(model):
    """Yield the name and the field of every key in a section, at any depth."""
    for name, field in model.model_fields.items():
        yield name, field
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                yield from keys_of(kind)


def test_every_key_of_a_profile_is_explained():
    text = prose_of(ROOT / "docs/reference/profiles.md") + prose_of(
        ROOT / "docs/reference/simulation.md"
    )
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`|(?m:^#.*)", text))))
    assert {name for name, _ in keys_of(Profile)} - named == set()


@pytest.mark.parametrize("driver", DRIVERS)
def test_the_table_of_a_driver_has_its_options_and_their_defaults(driver):
    section = (
        prose_of(ROOT / "docs/reference/drivers.md").split(f"\n## {driver}\n")[1].split("\n## ")[0]
    )
    table = section.split("| option | default | meaning |")[1].split("\n\n")[0]
    fields, stated = find_driver(driver).options.model_fields, {}
    for names, defaults in re.findall(r"(?m)^\| (`.*?) \| (.*?) \|", table):
        names = re.findall(r"\w+", names)
        values = defaults.split(", ") if len(names) > 1 else [defaults]
        stated |= zip(names, values * len(names), strict=False)
    assert stated.keys() == fields.keys()
    for name, field in fields.items():
        if field.is_required():
            assert stated[name] == "required"
        elif field.default not in (None, ""):  # the page describes those in words
            value = yaml.safe_load(stated[name].strip("`").replace("−", "-"))
            with suppress(TypeError, ValueError):
                value = tuple(map(float, value))
            assert value == field.default, name
