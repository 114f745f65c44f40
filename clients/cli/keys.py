"""mtdoa keys"""

from pathlib import Path
from typing import Annotated

import typer

from service.ingest.zmq_keys import write_keys


def keys(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="The files' path, less the ending.")],
) -> None:
    """Make a CURVE key pair for the service or for one sender."""
    name.parent.mkdir(parents=True, exist_ok=True)
    public, secret = write_keys(name)
    print(f"Wrote {public}, to hand out, and {secret}, to keep.")
