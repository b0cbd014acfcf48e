"""How results show themselves in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape


def summary_html(title: str, facts: Mapping[str, object], warnings: Iterable[str] = ()) -> str:
    """A titled table of facts, followed by the warnings."""
    rows = "".join(f"<tr><th>{escape(name)}</th><td>{escape(str(fact))}</td></tr>" for name, fact in facts.items())
    notes = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)
    return f"<div><b>{escape(title)}</b><table>{rows}</table>{notes}</div>"
