"""The one rule for every file that a command writes.

An input is never written over. Another file is replaced only if it is empty, is an earlier output of the same
kind, or `--overwrite` is given, and only once the command has succeeded.
"""

import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple, Self

from clients.cli.notes import tell

STDIN, _STDOUT, _STDERR = Path("/dev/stdin"), Path("/dev/stdout"), Path("/dev/stderr")
_INSPECTED_BYTES = 2**16  # Every kind shows itself well within this much of its start.


class Kind(NamedTuple):
    name: str
    start: bytes | None = None
    """A pattern for how every release begins such a file. None for what a second run cannot make again."""


def figure(name: str, inches: tuple[float, float], dpi: int) -> Kind:
    """Our figures carry no name, and are known by their size and by Matplotlib's mark."""
    pixels = b"".join(round(each * dpi).to_bytes(4) for each in inches)
    width, height = (f"{each * 72:g}".encode() for each in inches)
    png = rb"\x89PNG.{8}IHDR%b.{,99}Software\0Matplotlib" % re.escape(pixels)
    svg = rb'<\?xml.{,999}width="%bpt" height="%bpt".{,999}Matplotlib' % (width, height)
    pdf = rb"%%PDF.{,999}/MediaBox \[ 0 0 %b %b \]" % (width, height)
    return Kind(name, b"|".join([png, svg, pdf]))


class Outputs:
    """Claim each output before the work begins, and write it inside the `with`."""

    def __init__(self, is_input: Callable[[Path], bool], overwrite: bool) -> None:
        check_standard_output(is_input)
        self._is_input, self._overwrite = is_input, overwrite
        self._diversion = ExitStack()
        self._claimed: list[Path] = []
        self._drafts: list[tuple[Path, list[Path], Kind]] = []

    def claim(self, kind: Kind, path: Path, *companions: Path) -> Path:
        """Return where to write: the path itself or, if a file is at stake, its name in a folder of drafts.

        Companions lie beside the path, and are to be written beside what is returned.
        """
        paths = [path, *companions]
        for each in paths:
            self._check(kind, each)
        held = [each for each in paths if each.is_file() and same_file(each, _STDOUT)]
        if held:
            tell([f"{held[0]} is standard output too, so the printed results go to standard error."])
            self._diversion.enter_context(redirect_stdout(sys.stderr))
        # The shell holds standard output open, so that file cannot be swapped for another.
        if not any(each.is_file() and each not in held for each in paths):
            return path
        folder = Path(tempfile.mkdtemp(prefix="mtdoa-unfinished-", dir=_real(path).parent))
        self._drafts.append((folder, paths, kind))
        return folder / path.name

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        self._diversion.close()
        for folder, paths, kind in self._drafts:
            if error_type is None:
                for path in paths:
                    _replace(_real(path), folder / path.name)
            elif kind.start is None and any(folder.iterdir()):
                tell([f"the unfinished {kind.name} is kept in {folder}"])
                continue
            shutil.rmtree(folder)

    def _check(self, kind: Kind, path: Path) -> None:
        if path.is_dir() or not _real(path).parent.is_dir():
            raise ValueError(f"{path} is not a file's name in a folder that exists")
        if any(_real(path) == _real(each) or same_file(path, each) for each in self._claimed):
            raise ValueError(f"{path} is named for two outputs: give each a name of its own")
        self._claimed.append(path)
        if not path.is_file():  # A device or a pipe holds nothing to lose.
            return
        if self._is_input(path):
            raise ValueError(f"{path} is an input, and is never written over: choose another name")
        if same_file(path, _STDERR):
            raise ValueError(f"{path} is standard error too, and notes would spoil it: choose another name")
        if not os.access(path, os.W_OK):
            raise ValueError(f"{path} is read-only: choose another name")
        if not self._overwrite:
            with path.open("rb") as file:
                head = file.read(_INSPECTED_BYTES)
            if head and not (kind.start and re.match(kind.start, head, re.DOTALL)):
                foreign = f", and is not an earlier {kind.name}" if kind.start else ""
                raise ValueError(f"{path} exists{foreign}: choose another name, or give --overwrite")


def check_standard_output(is_input: Callable[[Path], bool]) -> None:
    """Refuse to print into an input, as `>>` would."""
    with suppress(OSError):
        if stat.S_ISREG(_status(_STDOUT).st_mode) and is_input(_STDOUT):
            raise ValueError("standard output goes to an input, which is never written to: send it elsewhere")


def same_file(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return os.path.samestat(_status(one), _status(other))
    return False


def _status(path: Path) -> os.stat_result:
    """Not every system has these names, or lets them show the file behind them."""
    streams = [STDIN, _STDOUT, _STDERR]
    return os.fstat(streams.index(path)) if path in streams else path.stat()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # Unlike `resolve`, it does not raise on a loop of links.


def _replace(path: Path, draft: Path) -> None:
    if path.exists():  # Nobody gains the right to read it.
        draft.chmod(draft.stat().st_mode & (path.stat().st_mode | 0o600))
    shutil.move(draft, path)
