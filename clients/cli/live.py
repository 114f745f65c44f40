"""A live stream's blocks, for the commands that listen in place of the service."""

import math
import time
from collections.abc import Generator
from contextlib import ExitStack, closing

from clients.cli.lifetime import Lifetime
from clients.cli.notes import say
from service.block import Block, check_stream_name
from service.errors import Rejected
from service.settings import Settings

_POLL_S = 0.05  # How soon a request to stop is noticed.
_SHARED_POLL_S = 0.001  # With several inputs, a silent one may not hold up the rest.
_MIN_WAIT_S = 10.0  # For the first block: time to start a sender by hand.


def live_blocks(
    settings: Settings, stream: str | None, seconds: float | None
) -> Generator[Block, None, None]:
    """Yield one stream's blocks, by default the first stream's, until a signal comes or the time is up.

    `seconds` count from the first block, which is waited for as long, and at least 10 s. A Kraken that has
    stalled is waited for beyond that.
    Call it from the main thread, and close it, so that a Kraken is left between frames.
    What it hears and refuses is told on standard error.
    """
    from service.ingest.input import open_input

    stream = None if stream is None else check_stream_name(stream)
    if settings.defaults.gain_db is not None and not any(each.kraken for each in settings.inputs):
        raise ValueError("--gain-db needs --kraken")
    lifetime, heard, rejected, last_cause = Lifetime(), False, 0, ""
    others: set[str] = set()
    deadline = time.monotonic() + max(seconds or math.inf, _MIN_WAIT_S)
    with ExitStack() as stack:
        # GNU Radio's and a Kraken's samples carry no name, so such an input takes the one that is asked for.
        named = [each.model_copy(update={"stream": each.stream or stream}) for each in settings.inputs]
        inputs = [stack.enter_context(closing(open_input(each, settings, say=say))) for each in named]
        say(f"Listening on {', '.join(each.address for each in inputs)}")
        while not lifetime.over and (time.monotonic() < deadline or any(each.is_stalled for each in inputs)):
            for source in list(inputs):
                try:
                    blocks = source.read(_POLL_S if len(inputs) == 1 else _SHARED_POLL_S)
                except Rejected as error:
                    rejected, last_cause = rejected + 1, str(error)
                    if rejected == 1:
                        say(f"A message was rejected: {error}")
                    continue
                for block in blocks:
                    if block.stream == (stream := stream or block.stream):
                        if not heard:
                            heard, inputs = True, [source]
                            deadline = time.monotonic() + (seconds or math.inf)
                        yield block
                    elif block.stream not in others and len(others) < settings.limits.max_streams:
                        others.add(block.stream)
                        say(f"Leaving out stream {block.stream}; only {stream} is taken (see --stream).")
    if rejected:
        say(f"Rejected messages: {rejected}. The last: {last_cause}")
