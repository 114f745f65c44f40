"""The service's health, derived from the workers' reports and the clock."""

from collections import Counter
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import BaseModel, Field

from service.ingest.peers import Peer
from service.outputs.dispatch import Outputs
from service.runtime.fleet import Fleet
from service.runtime.reports import Phase, StreamReport, WorkerReport


class Input(BaseModel):
    address: str
    phase: Phase
    rejected_messages: int
    refused_clients: int = Field(description="Connections whose CURVE key was not listed.")
    last_error: str | None
    restarts: int = Field(description="Times that Ray has restarted its worker.")
    dropped_estimates: int = Field(description="Estimates that were not fetched from its Ray actor in time.")
    is_kraken: bool = Field(description="Whether it is a Kraken, which a PATCH can tune.")


class Status(BaseModel):
    status: Literal["ok", "waiting", "degraded"]


class Health(Status):
    ready: bool = Field(description="False, with status code 503, while the service cannot work.")
    reasons: list[str]
    rejected_messages: int = Field(description="Messages refused on all inputs, for any cause.")
    last_error: str | None = Field(description="Why a message was last refused.")
    inputs: list[Input]
    peers: list[Peer] = Field(description="The services that this one follows.")
    limits_reached: list[str] = Field(description="The settings that now cut the fixes or the plan short.")
    history: bool = Field(default=False, description="Whether it stores its estimates.")

    @classmethod
    def read(cls, fleet: Fleet, outputs: Outputs, now: float) -> Self:
        peers, full = outputs.peers.reports(), outputs.fixer.limits_reached()
        health = cls.of(fleet.reports(), outputs.faults(), now, fleet.unheard(), peers, full)
        return health.model_copy(update={"history": outputs.history is not None})

    @classmethod
    def of(
        cls,
        workers: Sequence[WorkerReport],
        output_faults: list[str],
        now: float,
        unheard: Sequence[StreamReport] = (),
        peers: Sequence[Peer] = (),
        limits_reached: Sequence[str] = (),
    ) -> Self:
        faults, waits = _faults(workers, now) + output_faults, []
        if any(worker.phase == "starting" for worker in workers):
            waits.append("The kernels are not ready yet.")
        elif not any(worker.streams for worker in workers) and all(p.state == "duplicate" for p in peers):
            waits.append(f"No stream has arrived yet on {', '.join(worker.address for worker in workers)}.")
        faults += [str(peer.reason) for peer in peers if peer.is_faulty]
        waits += [str(peer.reason) for peer in peers if peer.state == "connecting"]
        for stream in unheard:
            if stream.state(now) == "stale":
                sent_as = stream.settings.from_stream or stream.name
                faults.append(
                    f"Stream {stream.name} has never been heard: no block named {sent_as} has come."
                )
        return cls(
            status="degraded" if faults else "waiting" if waits else "ok",
            ready=all(worker.phase in ("running", "recovering") for worker in workers),
            reasons=faults or waits,
            rejected_messages=sum(worker.rejected_messages for worker in workers),
            last_error=next((worker.last_error for worker in workers if worker.last_error), None),
            inputs=[Input.model_validate(worker, from_attributes=True) for worker in workers],
            peers=list(peers),
            limits_reached=list(limits_reached),
        )


def _faults(workers: Sequence[WorkerReport], now: float) -> list[str]:
    faults = [
        f"The input {worker.address} has stopped: {worker.last_error or 'shutting down'}."
        for worker in workers
        if worker.phase == "stopped"
    ]
    faults += [
        f"The worker for {worker.address} is out of reach or restarting; Ray restarts it where there is room."
        for worker in workers
        if worker.phase == "recovering"
    ]
    streams = [stream for worker in workers for stream in worker.streams]
    for stream in streams:
        if stream.failing:
            faults.append(f"Stream {stream.name} is failing: {stream.last_error}.")
        elif stream.is_silent(now):
            faults.append(f"Stream {stream.name} is stale: no data for {now - stream.received_at:.1f} s.")
        elif stream.frozen:
            faults.append(f"Stream {stream.name} is stale: its front end is frozen, and only repeats itself.")
    for name, inputs in Counter(stream.name for stream in streams).items():
        if inputs > 1:
            faults.append(f"Stream {name} arrives on {inputs} inputs; only the latest heard is shown.")
    return faults
