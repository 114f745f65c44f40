"""What is set for the whole service: its inputs, its limits and its address."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from platformdirs import user_data_path
from pydantic import Field, field_validator, model_serializer, model_validator

from service import wire
from service.block import check_stream_name
from service.settings import units
from service.settings.fields import Section, setting
from service.settings.kraken import host_and_port
from service.settings.peers import PeerSettings, Token, distinct, peer_tables
from service.settings.stream import StreamSettings
from service.settings.text import user_path

DEFAULT_ZMQ = "tcp://127.0.0.1:5555"
DEFAULT_HTTP = "127.0.0.1:8000"


def _zmq_address(address: str) -> str:
    # libzmq would take port 99999 modulo 65536 and say nothing.
    match = re.fullmatch(r"ipc://.+|tcp://.+:(?:\*|(\d+))", address)
    if not match or int(match[1] or 0) > 65535:
        raise ValueError(f"give tcp://HOST:PORT or ipc://PATH, not {address!a}")
    return address


class InputSettings(Section):
    zmq: str = setting(DEFAULT_ZMQ, "ADDRESS", "The input's ZeroMQ address.")
    format: Literal["native", "gnuradio"] = setting("native", "NAME", "native, or gnuradio for its sinks.")
    socket: Literal["pull", "sub"] | None = setting(
        None, "TYPE", "pull slows a fast sender; sub lets it drop. If unset, pull; for gnuradio, sub."
    )
    connect: bool = setting(False, "", "Connect to the sender, instead of binding. On for gnuradio.")
    queue_messages: int | None = setting(
        None, "N", "Messages queued for each sender; 32 on pull and 256 on sub if unset.", ge=1, le=10**6
    )
    sensors: int | None = setting(
        None, "N", "Channels in a gnuradio or audio input.", ge=wire.MIN_SENSORS, le=wire.MAX_SENSORS
    )
    stream: str | None = setting(
        None, "NAME", "The stream of a gnuradio, kraken or audio input; that word if unset."
    )
    gr_form: Literal["vector", "interleaved"] = setting(
        "vector", "FORM", "vector after Streams to Vector; interleaved after Interleave."
    )
    gr_key: str | None = setting(None, "KEY", "Take only the messages with this PUB sink's key.")
    curve_key: Path | None = setting(None, "FILE", "The service's .key_secret, from mtdoa keys.")
    curve_clients: Path | None = setting(
        None, "PATH", "The senders to admit: a .key file, or a folder of them."
    )
    kraken: str | None = setting(None, "HOST[:PORT]", "Read the KrakenSDR here, in place of ZeroMQ.")
    kraken_protocol: Literal["heimdall", "suite"] | None = setting(
        None, "NAME", "heimdall (port 5000) or suite (V2, port 8091); by the port if unset.", also="protocol"
    )
    audio: str | None = setting(
        None,
        "[DEVICE]",
        "Read a sound card, in place of ZeroMQ: one that mtdoa devices lists, or else the array's.",
    )

    @field_validator("audio", mode="before")
    @classmethod
    def _name_the_card(cls, given: Any) -> Any:
        return (
            ("auto" if given else None)
            if isinstance(given, bool)
            else str(given)
            if type(given) is int
            else given
        )

    @property
    def device(self) -> Literal["kraken", "audio"] | None:
        """What it reads itself, in place of ZeroMQ."""
        return "kraken" if self.kraken else "audio" if self.audio else None

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if (self.curve_key is None) != (self.curve_clients is None):
            raise ValueError("curve_key and curve_clients go together: CURVE admits only listed senders")
        if self.kraken and self.audio:
            raise ValueError("an input is either kraken or audio: give each a table under [[inputs]]")
        if self.curve_key and self.format == "gnuradio":
            raise ValueError("GNU Radio's sinks have no CURVE: set curve_key only on the native inputs")
        return self

    @property
    def stream_name(self) -> str | None:
        """The name of every block, unless they name themselves."""
        if self.device:
            return self.stream or self.device
        return self.stream or "gnuradio" if self.format == "gnuradio" else None

    @property
    def socket_type(self) -> str:
        return self.socket or ("sub" if self.format == "gnuradio" else "pull")

    @property
    def connects(self) -> bool:
        """GNU Radio's sinks bind, so its inputs connect unless they are told not to."""
        return self.connect if "connect" in self.model_fields_set else self.format == "gnuradio"

    @model_serializer(mode="wrap")
    def _keep_connect_unset(self, dump: Any) -> dict[str, Any]:
        values = dump(self)
        if "connect" not in self.model_fields_set:
            values.pop("connect", None)
        return values

    @field_validator("stream")
    @classmethod
    def _check_name(cls, name: str | None) -> str | None:
        return None if name is None else check_stream_name(name)

    @field_validator("kraken")
    @classmethod
    def _check_kraken(cls, address: str | None) -> str | None:
        if address is not None:
            host_and_port(address)
        return address

    @field_validator("zmq")
    @classmethod
    def _check_address(cls, address: str) -> str:
        return _zmq_address(address)


class Limits(Section):
    max_sensors: int = setting(
        wire.MAX_SENSORS, "N", "Sensors in a stream.", ge=wire.MIN_SENSORS, le=wire.MAX_SENSORS
    )
    max_message_bytes: units.Bytes = setting(
        wire.MAX_MESSAGE_BYTES, "BYTES", "A message's samples.", ge=1, le=2**40
    )
    max_header_bytes: units.Bytes = setting(
        wire.MAX_HEADER_BYTES, "BYTES", "A message's header.", ge=64, le=2**20
    )
    max_streams: int = setting(64, "N", "Streams in all.", ge=1)
    max_memory_bytes: units.Bytes = setting(
        2**31, "BYTES", "What all streams' windows and filters may take.", ge=1
    )
    max_history_rows: int = setting(10_000, "N", "Rows in a page of history.", ge=1, le=10**6)
    max_event_readers: int = setting(64, "N", "Clients of /v1/events at one time.", ge=1)
    max_fixes: int = setting(64, "N", "Fixes at one time.", ge=1, le=10**4)
    max_bearings: int = setting(2000, "N", "Bearings kept for the fixes on one frequency.", ge=8, le=10**6)
    max_stations: int = setting(64, "N", "Stations in the plan.", ge=1)
    max_path_points: int = setting(1000, "N", "Points on a station's path in the plan.", ge=4, le=10**6)


class Settings(Section):
    http: str = setting(DEFAULT_HTTP, "HOST:PORT", "The HTTP address; port 0 takes a free one.")
    token: Token = setting(None, "SECRET", "What HTTP clients must send. Prefer MTDOA_TOKEN.")
    pub: str | None = setting(None, "ADDRESS", "Publish the estimates on this ZeroMQ address.")
    pub_curve_key: Path | None = setting(None, "FILE", "The publisher's .key_secret, from mtdoa keys.")
    pub_curve_clients: Path | None = setting(
        None, "PATH", "The subscribers to admit: a .key file, or a folder of them."
    )
    history: bool = setting(True, "", "Store every estimate. On by default.")
    data_dir: Path | None = setting(None, "FOLDER", "Where the history is; your user's data folder if unset.")
    history_days: units.Days = setting(30.0, "DAYS", "Keep this service's estimates for this long.", gt=0)
    history_max_bytes: units.Bytes = setting(
        2**30, "BYTES", "Delete this service's oldest estimates beyond this.", ge=2**16
    )
    log_level: Literal["debug", "info", "warning", "error"] = setting(
        "info", "LEVEL", "debug, info, warning or error."
    )
    ray: str | None = setting(None, "ADDRESS", "Run the workers on this Ray cluster: HOST:PORT, or auto.")
    ray_cpus: float = setting(0.1, "CORES", "What each input reserves on that cluster.", ge=0.001, le=1)
    peers: tuple[PeerSettings, ...] = setting(
        (), "URL", "Follow the service here, and fix from its bearings too. Repeat it for each.", also="peer"
    )
    peer_token: Token = setting(None, "SECRET", "For peers with none of their own. Prefer MTDOA_PEER_TOKEN.")
    silent_after: units.Seconds = setting(
        10.0, "S", "A station is silent after this long with no new estimate.", gt=0
    )
    fix_keep: units.Seconds = setting(600.0, "S", "A bearing counts toward a fix for this long.", gt=0)
    http_names: tuple[str, ...] = setting(
        (), "NAME", "With no token, a public name at which a browser may read. Repeat it for each."
    )
    map_tiles: str | None = setting(
        None,
        "URL|FILE",
        "A street map for the plan: a tile server's URL template, or an MBTiles file.",
    )
    map_attribution: str | None = setting(
        None, "TEXT", "The credit that the map's maker asks for.", max_length=300
    )
    inputs: tuple[InputSettings, ...] = Field((InputSettings(),), min_length=1)
    limits: Limits = Limits()
    defaults: StreamSettings = StreamSettings()
    streams: dict[str, StreamSettings] = Field(default_factory=dict)

    @field_validator("http")
    @classmethod
    def _check_address(cls, address: str) -> str:
        match = re.fullmatch(r"(?:http://)?(?:([^/]*):)?(\d+)/?", address)
        if not match or int(match[2]) > 65535:
            raise ValueError(f"give HOST:PORT, with a port up to 65535, not {address!a}")
        return f"{match[1] or '127.0.0.1'}:{match[2]}"

    @field_validator("http_names", mode="before")
    @classmethod
    def _check_names(cls, given: Any) -> list[str]:
        texts = given if isinstance(given, list | tuple) else [given]
        names = [name for text in texts for name in str(text).lower().replace(",", " ").split()]
        for name in names:
            if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*\.?", name):
                raise ValueError(f"give a host's name alone, as in mast.example.org, not {name!a:.60}")
        return names

    @field_validator("map_tiles")
    @classmethod
    def _check_tiles(cls, given: str | None) -> str | None:
        if not given or "://" not in given:
            return str(user_path(given).absolute()) if given else None
        is_url = re.fullmatch(r"https?://(\{s\})?[A-Za-z0-9.-]+(:[0-9]+)?/\S+", given)
        if not is_url or not all(f"{{{axis}}}" in given for axis in "zxy"):
            raise ValueError("give a file, or a URL such as https://tiles.example.org/{z}/{x}/{y}.png")
        return given

    @field_validator("pub")
    @classmethod
    def _check_pub(cls, address: str | None) -> str | None:
        return _zmq_address(address) if address else None

    @field_validator("ray")
    @classmethod
    def _check_ray(cls, address: str | None) -> str | None:
        match = re.fullmatch(r"auto|[^/\s]+:([0-9]{1,5})", address or "auto")
        if not match or int(match[1] or 0) > 65535:
            raise ValueError(f"give the head node's HOST:PORT, or auto, not {address!a:.60}")
        return address or None

    @field_validator("log_level", mode="before")
    @classmethod
    def _any_case(cls, level: Any) -> Any:
        return level.strip().lower() if isinstance(level, str) else level

    @model_validator(mode="after")
    def _check_curve(self) -> Self:
        if (self.pub_curve_key is None) != (self.pub_curve_clients is None):
            raise ValueError("pub_curve_key and pub_curve_clients go together: CURVE admits only listed keys")
        return self

    @field_validator("peers", mode="wrap")
    @classmethod
    def _check_peers(cls, given: Any, read: Any) -> tuple[PeerSettings, ...]:
        return distinct(read(peer_tables(given)))

    @model_validator(mode="after")
    def _check_feeds(self) -> Self:
        if self.defaults.from_stream is not None:
            raise ValueError("from_stream cannot be every stream's default: set it in a [streams.NAME] table")
        for name, stream in self.streams.items():
            if (feed := stream.from_stream) is None:
                continue
            check_stream_name(feed)
            if feed == name:
                raise ValueError(f"stream {name} has itself as from_stream: leave that setting out")
            if origin := self.for_stream(feed).from_stream:
                raise ValueError(
                    f"stream {name} has from_stream = {feed!a}, which itself comes from {origin!a}: "
                    "give the name that the blocks are sent under"
                )
        return self

    def data_folder(self) -> Path:
        return user_path(self.data_dir) if self.data_dir else user_data_path("mtdoa", appauthor=False)

    def takers(self, sent_as: str) -> list[str]:
        """Return the streams that take the blocks sent under a name."""
        fed = [name for name, stream in self.streams.items() if stream.from_stream == sent_as]
        if self.for_stream(sent_as).from_stream is None and (sent_as in self.streams or not fed):
            return [sent_as, *fed]
        return fed

    def for_input(self, source: InputSettings) -> StreamSettings:
        """Return the stream's settings that the input itself goes by: its tuning, and its rate."""
        takers = [self.for_stream(name) for name in self.takers(source.stream_name or "")] or [self.defaults]
        return next((each for each in takers if each.sample_rate_hz), takers[0])

    def with_takers_changed(self, sent_as: str, changes: Mapping[str, Any]) -> Self:
        """Give each stream that takes a name a table, with these values."""
        tables = {name: self.for_stream(name).updated(changes) for name in self.takers(sent_as)}
        return self.model_copy(update={"streams": self.streams | tables})

    def without_access(self) -> Self:
        """Leave out every token, and so the peers, whose tables hold theirs."""
        return self.model_copy(update={"token": None, "peer_token": None, "peers": ()})

    def without_scanning(self) -> Self:
        def plain(stream: StreamSettings) -> StreamSettings:
            return stream.model_copy(update={"scan": False}) if stream.scan else stream

        streams = {name: plain(stream) for name, stream in self.streams.items()}
        return self.model_copy(update={"defaults": plain(self.defaults), "streams": streams})

    def for_stream(self, name: str) -> StreamSettings:
        return self.streams.get(name, self.defaults)
