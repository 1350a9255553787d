"""Text that a spreadsheet must not take for a formula."""

import re

# Depending on its locale, a spreadsheet also starts a cell after a semicolon or a tab.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")


def as_text(cell: str) -> str:
    """`cell` with an apostrophe wherever a formula would start."""
    return _FORMULA_START.sub("'", cell)
