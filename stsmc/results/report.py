"""Text and tables that read well in a terminal and in a notebook."""

from html import escape
from numbers import Integral, Real
from typing import Any

import pandas as pd


def format_cell(value: Any) -> str:
    """Show a number to six digits, and a missing one as a blank."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return "" if value != value else f"{value:.6g}"
    return str(value)


class Report:
    """A title over paragraphs and tables; `str` gives plain text, and a notebook shows HTML."""

    def __init__(self, title: str, *sections: str | pd.DataFrame) -> None:
        self.title, self.sections = title, [s for s in sections if len(s)]

    def __repr__(self) -> str:
        parts = [
            section if isinstance(section, str) else section.map(format_cell).to_string()
            for section in self.sections
        ]
        text = "\n\n".join([f"{self.title}\n{'=' * min(len(self.title), 79)}", *parts])
        return "\n".join(line.rstrip() for line in text.splitlines())

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self.title)}</h4>"]
        for section in self.sections:
            if isinstance(section, str):
                parts.append("<p>" + "<br>".join(map(escape, section.splitlines())) + "</p>")
            else:
                parts.append(section.map(format_cell).to_html(escape=True, border=0))
        return "\n".join(parts)


class Reported:
    """A result that shows itself as its `summary`."""

    def summary(self) -> Report:
        """Return the result as text and tables."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
