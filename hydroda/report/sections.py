"""What a report says, apart from how it is drawn; and drawing it as text or Markdown."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text


@dataclass
class Section:
    """A title, a table and notes. Every string is plain text, whatever it holds.

    The first `text_columns` align left, and the rest right. `breaks` are rows that start a group.
    """

    title: str
    columns: Sequence[str] = ()
    rows: list[Sequence[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    text_columns: int = 1
    breaks: list[int] = field(default_factory=list)


def printable(text: str) -> str:
    """Control characters made visible, so that a file's contents cannot drive the terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def print_sections(sections: Sequence[Section], console: Console) -> None:
    """Print to a terminal, or to a console that collects plain text."""
    for index, section in enumerate(sections):
        if index:
            console.print()
        console.print(Text(printable(section.title), "bold"), soft_wrap=True)
        if section.rows:
            console.print(_terminal_table(section, console), crop=False)
        for note in section.notes:
            console.print(Text(printable(note), "dim"), soft_wrap=not console.is_terminal)


def _terminal_table(section: Section, console: Console) -> Table:
    """Prose wraps to the terminal. A table with numbers is never cut, even if it is too wide."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, column in enumerate(section.columns):
        left = index < section.text_columns
        table.add_column(
            Text(printable(column)), justify="left" if left else "right", overflow="fold"
        )
    for index, row in enumerate(section.rows):
        if index and index in section.breaks:
            table.add_row()
        table.add_row(*(Text(printable(cell)) for cell in row))
    if section.text_columns < len(section.columns):
        table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    return table


def _escaped(text: str) -> str:
    """An underscore within a word means nothing in Markdown, and is left alone."""
    text = printable(text).replace("\n", " ")
    return re.sub(r"[\\`*\[\]<>|&~$#!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def markdown(sections: Sequence[Section], trusted: bool = False) -> str:
    """The sections as Markdown. `trusted` text is hydroda's own, and may use backticks."""

    def escape(text: str) -> str:
        return text.replace("|", "\\|") if trusted else _escaped(text)

    parts = []
    for section in sections:
        parts.append(f"## {escape(section.title)}")
        if section.rows:
            rule = [
                "---" if i < section.text_columns else "---:" for i in range(len(section.columns))
            ]
            header, *rows = ([escape(c) for c in row] for row in (section.columns, *section.rows))
            parts.append("\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows)))
        parts += map(escape, section.notes)
    return "\n\n".join(parts) + "\n"
