"""The view of a demo that prints a line now and then."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from rich.console import Console

from clients.cli.lifetime import Lifetime

if TYPE_CHECKING:
    from clients.rest import Client

_LINE_EVERY_S = 2.0


def print_lines(
    line: Callable[["Client"], str], url: str, lifetime: Lifetime, console: Console, seconds: float | None
) -> None:
    from clients.rest import Client

    with Client(url) as client:
        for elapsed in lifetime.ticks(_LINE_EVERY_S, seconds):
            console.print(f"{elapsed:3.0f} s  {line(client)}", soft_wrap=True)
        console.print(f"Last:  {line(client)}", soft_wrap=True)
