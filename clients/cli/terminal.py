"""Where text leaves for the terminal. Names and cells come from outside, so none may act as a code or markup.

JSON passes unchanged, since it is written in printable ASCII.
"""

import sys
from typing import Any, TextIO, cast

from rich.console import Console
from rich.text import Text

from service.printable import printable

_LAYOUT = "\n\t"


class _Guarded:
    def __init__(self, stream: TextIO) -> None:
        self.unguarded = stream

    def write(self, text: str) -> int:
        self.unguarded.write(printable(text, _LAYOUT))
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unguarded, name)


def guarded(stream: TextIO) -> TextIO:
    """Return the stream with control codes spelled out, whoever prints them. A closed one is None."""
    return stream and cast(TextIO, _Guarded(stream))


class Screen(Console):
    """Rich's own codes go past the guard. A string is never markup: `display.plain` gives it a style."""

    def __init__(self, stderr: bool = False) -> None:
        stream = sys.stderr if stderr else sys.stdout
        super().__init__(file=getattr(stream, "unguarded", stream), stderr=stderr)

    def render_str(self, text: str, **options: Any) -> Text:
        options |= {"markup": False, "emoji": False, "highlight": False}
        return super().render_str(printable(text, _LAYOUT), **options)
