"""The layout of `--help`.

Typer's own layout leaves under 30 of 80 columns for an option's sentence, shows Python types such
as `<list[Path]>`, and breaks an example in two, so that it can no longer be copied.
"""

import textwrap
from typing import Any

_COMMAND_COLUMN, _OPTION_COLUMN = 13, 26  # where the sentence beside each begins


def format_help(command: Any, context: Any, formatter: Any) -> None:
    """Write a command's usage, description, examples, subcommands and options.

    A paragraph of the command's docstring that begins with "bsctl " holds examples, one a line.
    """
    width = formatter.width
    paragraphs = command.help.split("\n\n")
    examples = [line for text in paragraphs if _is_example(text) for line in text.splitlines()]
    parts = [f"Usage: {' '.join([context.command_path, *usage_pieces(command, context)])}"]
    parts += [_wrapped(text, width) for text in paragraphs if not _is_example(text)]
    parts.append("\n  ".join(["Examples:" if len(examples) > 1 else "Example:", *examples]))

    sections: dict[str, list[str]] = {}
    for name, inner in getattr(command, "commands", {}).items():
        summary = inner.short_help or inner.help.partition("\n\n")[0]
        row = _row(name, summary, _COMMAND_COLUMN, width)
        sections.setdefault(_panel(inner) or "Commands", []).append(row)
    for parameter in command.get_params(context):
        row = _row(_label(parameter), _description(parameter), _OPTION_COLUMN, width)
        usual = "Arguments" if _is_argument(parameter) else "Options"
        sections.setdefault(_panel(parameter) or usual, []).append(row)
    parts += ["\n".join([f"{title}:", *rows]) for title, rows in sections.items()]
    formatter.write("\n\n".join(parts) + "\n")


def usage_pieces(command: Any, context: Any) -> list[str]:
    """Return what follows the command's name in its line of usage."""
    if hasattr(command, "commands"):
        return ["COMMAND", "[OPTIONS]"]
    return ["[OPTIONS]", *(own.metavar for own in command.params if _is_argument(own))]


def _is_example(paragraph: str) -> bool:
    return paragraph.startswith("bsctl ")


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _panel(thing: Any) -> str | None:
    panel = getattr(thing, "rich_help_panel", None)
    return panel if isinstance(panel, str) else None


def _label(parameter: Any) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar)
    names = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
    return names if parameter.is_flag or parameter.count else f"{names} {parameter.metavar}"


def _description(parameter: Any) -> str:
    default = parameter.show_default
    if not isinstance(default, str):
        is_flag = not _is_argument(parameter) and (parameter.is_flag or parameter.count)
        default = None if is_flag or parameter.required else parameter.default
    return str(parameter.help) if default is None else f"{parameter.help} Default: {default}."


def _row(label: str, text: str, column: int, width: int) -> str:
    body = textwrap.indent(_wrapped(text, width - column), " " * column)
    head = f"  {label}  "
    return head + body[len(head) :] if len(head) <= column else f"{head.rstrip()}\n{body}"


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, break_on_hyphens=False, break_long_words=False)
