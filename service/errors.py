"""Errors whose message is written for the user."""


class SetupError(ValueError):
    """A setting is wrong, or an address cannot be used."""


class Rejected(ValueError):
    """A message or block was refused, and changed nothing. `stream` names its stream, where that is known."""

    def __init__(self, cause: str, stream: str | None = None) -> None:
        super().__init__(cause)
        self.stream = stream


class Compiling(TimeoutError):
    """A stream needs kernels that are not ready yet. Nothing was changed, and a later try will work."""


def describe(error: BaseException) -> str:
    """Name an unexpected exception in one line."""
    return " ".join(f"{type(error).__name__}: {error}".split())[:300]
