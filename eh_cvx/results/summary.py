"""A result in a few lines: as text for a terminal, and as a table for a notebook."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

Fact = tuple[str, str]
"""A label and its value."""

_WRAPPED = 'style="white-space: pre-wrap"'
_LEFT = 'style="text-align: left"'


class Summary(NamedTuple):
    """A title, facts, and sentences."""

    title: str
    facts: Sequence[Fact]
    notes: Sequence[str]

    def text(self) -> str:
        """With the facts in two columns."""
        facts = (f"{label:18} {value}" for label, value in self.facts)
        return "\n  ".join((self.title, *facts, *self.notes))

    def html(self, table: str = "") -> str:
        """`table` is HTML that follows the facts. All else stays text, as it can be a user's."""
        rows = "".join(
            f"<tr><th {_LEFT}>{escape(label)}</th><td {_LEFT}>{escape(value)}</td></tr>"
            for label, value in self.facts
        )
        facts = f"<table>{rows}</table>" * bool(rows)
        notes = "".join(f"<pre {_WRAPPED}>{escape(note)}</pre>" for note in self.notes)
        # Notebooks would typeset what stands between two dollar signs.
        ignored = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {ignored}><p><b>{escape(self.title)}</b></p>{facts}{table}{notes}</div>"
