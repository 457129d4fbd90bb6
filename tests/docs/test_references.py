"""The links and options that the manual names exist, and its tables are whole and fresh."""

import re
from contextlib import suppress
from dataclasses import fields

import pytest
import yaml

import bsctl
from bsctl.api.opened_bench import OpenBench
from bsctl.cli import command_for, commands_under
from bsctl.hardware.registry import find_driver
from tests.docs.blocks import PAGES, prose_of
from tests.support import ROOT
from tools import docs

DRIVERS = ("serial", "open-source-ris", "tmytek-ris", "scpi", "text-radio", "pluto", "phaser")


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


@pytest.mark.parametrize("page", docs.PAGES, ids=lambda page: page.stem)
def test_the_tables_that_are_made_from_declarations_are_fresh(page):
    text = page.read_text(encoding="utf-8")
    assert text == docs.with_fresh_tables(text), "Run: python -m tools.docs"


def test_a_table_follows_its_declaration():
    stale = "a\n<!-- table: profile.loop -->\n| `period_ms` | 7 | old |\n<!-- end -->\nb"
    fresh = docs.with_fresh_tables(stale)
    assert "| `period_ms` | 0 | The time from the start of one episode to the next." in fresh
    assert "| `budgets_ms.decide` | 10 |" in fresh
    assert "old" not in fresh
    assert fresh.endswith("<!-- end -->\nb")


def words_in_code(*pages):
    return set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", "".join(map(prose_of, pages))))))


def test_the_reference_names_every_key_of_the_summary():
    named = words_in_code(ROOT / "docs/reference/options.md")
    assert {field.name for field in fields(bsctl.Summary)} - named == set()


def test_the_reference_names_every_public_name_and_all_that_a_bench_offers():
    offered = {name for name in dir(OpenBench) if not name.startswith("_")}
    assert {*bsctl.__all__, *offered} - words_in_code(ROOT / "docs/reference/python.md") == set()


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
            text = stated[name].strip("`").replace("−", "-")
            value = text if text == field.default else yaml.safe_load(text)
            with suppress(TypeError, ValueError):
                value = tuple(map(float, value))
            assert value == field.default, name
