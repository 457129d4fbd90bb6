"""Make the manual's tables of options and profile keys from their declarations.

Run `python -m tools.docs` after changing one. In a page, a table stands between a line such as
`<!-- table: run -->` or `<!-- table: profile.array -->` and the line `<!-- end -->`.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, get_args

from bsctl._support.options import Option, flag
from bsctl._support.settings import Section
from bsctl.control.options import RUN_OPTIONS
from bsctl.evaluation.options import EVALUATE_OPTIONS
from bsctl.hardware.profile import Profile

PAGES = [Path(__file__).parents[1] / "docs/reference" / n for n in ("options.md", "profiles.md")]
_TABLE = re.compile(r"(?ms)^<!-- table: ([\w.]+) -->\n.*?^<!-- end -->$")

Row = tuple[str, str, str]


def with_fresh_tables(page: str) -> str:
    names = _TABLE.findall(page)
    return _TABLE.sub(
        lambda old: f"<!-- table: {old[1]} -->\n\n{_table(old[1], names)}\n\n<!-- end -->", page
    )


def _table(name: str, on_the_page: Collection[str]) -> str:
    if name == "run":
        panels: dict[str | None, list[Option]] = {}
        for option in RUN_OPTIONS.values():
            panels.setdefault(option.panel, []).append(option)
        return "\n\n".join(
            f"### {panel or 'The bench'}\n\n{_options(panels[panel])}" for panel in panels
        )
    if name == "evaluate":
        shared = [key for key, option in EVALUATE_OPTIONS.items() if option is RUN_OPTIONS.get(key)]
        own = _options(option for key, option in EVALUATE_OPTIONS.items() if key not in shared)
        return f"{own}\n\nThese are as in `run`: {', '.join(f'`{flag(k)}`' for k in shared)}."
    section: Any = Profile
    for key in name.split(".")[1:]:
        section = _subsection(section, key)
    elsewhere = [other.removeprefix(f"{name}.") for other in on_the_page]
    return _markdown("key", _keys(section, elsewhere))


def _options(options: Iterable[Option]) -> str:
    def row(option: Option) -> Row:
        spellings = "/".join(option.spellings or [flag(option.name)]).split("/")
        usage = ", ".join(f"`{one} {option.metavar}".strip() + "`" for one in spellings)
        meaning = re.sub(
            r"--[\w-]+( auto)?", r"`\g<0>`", re.sub(r"'(bsctl \w+)'", r"`\1`", option.help)
        )
        return usage, option.shown_default, meaning

    return _markdown("option", map(row, options))


def _keys(
    section: type[Section], elsewhere: Collection[str], prefix: str = "", defaults: Any = None
) -> Iterator[Row]:
    """Yield a row for each key, and for those of the subsections that have no table `elsewhere`."""
    for key, field in section.model_fields.items():
        default = getattr(defaults, key, field.get_default(call_default_factory=True))
        if inner := _subsection(section, key):
            if prefix + key not in elsewhere:
                yield from _keys(inner, elsewhere, f"{prefix}{key}.", default)
        else:
            is_required = field.is_required() and not prefix
            shown = "required" if is_required else _shown(default)
            yield f"`{prefix}{key}`", shown, _meaning(section, key)


def _subsection(section: type[Section], key: str) -> type[Section] | None:
    kind = section.model_fields[key].annotation
    kinds = [one for one in (kind, *get_args(kind)) if isinstance(one, type)]
    return next((one for one in kinds if issubclass(one, Section)), None)


def _meaning(section: type[Section], key: str) -> str:
    """Return what the section's docstring, or one that it inherits, says under `Attributes:`."""
    for owner in section.__mro__[: section.__mro__.index(Section)]:
        # Python 3.13 strips a docstring's indentation, so the key's own is the measure.
        if found := re.search(rf"(?m)^( +){key}: (.*(?:\n\1 +.*)*)", owner.__doc__ or ""):
            return " ".join(found[2].split())
    raise SystemExit(f"{key} is not explained. Add it to the attributes of {section.__name__}.")


def _shown(default: Any) -> str:
    if isinstance(default, tuple) and len(set(default)) == 1:  # a range that holds one number
        return _shown(default[0])
    if isinstance(default, bool):
        return f"`{str(default).lower()}`"
    if isinstance(default, int | float):
        return f"{default:g}".replace("e+0", "e")
    return f"`{default}`" if default and isinstance(default, str) else ""


def _markdown(heading: str, rows: Iterable[Row]) -> str:
    lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in rows)
    return "\n".join(
        [f"| {heading} | default | meaning |", "|---|---|---|", *map("| {} |".format, lines)]
    )


if __name__ == "__main__":
    for file in PAGES:
        file.write_text(with_fresh_tables(file.read_text(encoding="utf-8")), encoding="utf-8")
