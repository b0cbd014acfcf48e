"""What a spreadsheet makes of text."""

FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"  # noqa: RUF001 - spreadsheets take the full-width signs too
"""The start of a cell that would be computed. An apostrophe before it keeps it text."""
