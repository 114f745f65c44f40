"""Describe the public surface, and say what a later one has broken.

A description has four tables, each of named lists. The table says how its lists may change: see `RULES`.
"""

import contextlib
import csv
import dataclasses
import inspect
import json
from importlib import import_module
from xml.etree import ElementTree

import httpx
import numpy as np
import typer
import zmq
from prometheus_client.parser import text_string_to_metric_families

import dsp
from clients.cli.app import app
from clients.sender import Sender
from service import settings
from tests.conftest import wait_until
from tests.released import survey

MODULES = ("dsp", "dsp.general", "dsp.regression", "dsp.theory", "clients.rest", "clients.sender")
# Users get these from a call and never build one, so their constructors are free to change.
RETURNED = {
    "Analysis",
    "Array",
    "Fit",
    "Gains",
    "Location",
    "NotEnoughData",
    "OmegaPoint",
    "PowerSpectrum",
    "Result",
    "Source",
    "Spectrum",
    "Track",
    "Transmission",
}
SERVE = ("--heading", 90, "--window", 256, "--interval", 0.01, "--stale-after", 600)
STREAM = "surface"


def _present(old, new):
    """Each item stays. It may gain words, as a flag gains an alias."""
    have = [set(item.split()) for item in new]
    return [f"lost {item}" for item in old if not any(set(item.split()) <= words for words in have)]


def _ordered(old, new):
    """New items come after the old ones."""
    return _present(old, new) or ([] if new[: len(old)] == old else [f"must begin with {old}, but is {new}"])


def _required(old, new):
    """Nothing more may be demanded."""
    return [f"now requires {item}" for item in new if item not in old]


def _calls(old, new):
    """Every call that worked still does, with the same defaults."""
    (old_places, old_defaults), (new_places, new_defaults) = _arguments(old), _arguments(new)
    faults = _ordered(old_places, new_places) + _present(old_defaults, new_defaults)
    faults += [
        f"the default of {name} is no longer {default}"
        for name, default in old_defaults.items()
        if default and new_defaults.get(name, default) != default
    ]
    faults += [
        f"now requires {name}"
        for name, default in new_defaults.items()
        if name not in old_defaults and not default and not name.startswith("*")
    ]
    if "/" in new and new.index("/") > (old.index("/") if "/" in old else 0):
        faults.append("an argument can no longer be given by name")
    return list(dict.fromkeys(faults))


def _arguments(items):
    """Return the names that can be given by position, and each name's default ("" for none)."""
    defaults = dict(item.partition("=")[::2] for item in items if item != "/")
    names = list(defaults)
    end = next((at for at, name in enumerate(names) if name.startswith("*")), len(names))
    defaults.pop("*", None)
    return names[:end], defaults


RULES = {"calls": _calls, "ordered": _ordered, "present": _present, "required": _required}


def breaks(old, new):
    """Return a line for each promise of `old` that `new` does not keep."""
    return [
        f"{name}: {fault}"
        for table, rule in RULES.items()
        for name, items in old.get(table, {}).items()
        for fault in (rule(items, new[table][name]) if name in new[table] else ["is gone"])
    ]


def describe(service, mtdoa, folder, is_public=lambda member: True):
    """Describe the code in this checkout. `service` was started with `SERVE`."""
    samples = dsp.Simulator(dsp.ULA(4), [dsp.Emitter(20, 20)], seed=1).read(256)
    found = {table: {} for table in RULES}
    for table, name, items in (
        *_python(is_public, samples),
        *_command("mtdoa", typer.main.get_command(app)),
        *_settings(),
        *_estimate(mtdoa, folder, samples),
        *_scan_and_locate(mtdoa, folder),
        *_wire(samples),
        *_http(service, samples),
        *_http_of_a_survey(service),
    ):
        found[table][name] = list(items)
    return found


def _python(is_public, samples):
    with Sender("tcp://127.0.0.1:*", bind=True) as sender:
        # Some documented attributes exist only on an instance.
        examples = {type(each): each for each in (sender, dsp.StreamingEstimator(dsp.ULA(4)))}
    examples[dsp.PlanarArray] = dsp.PlanarArray([(0, 0), (0, 0.5), (0.5, 0)])
    examples[dsp.Scanner] = dsp.Scanner(dsp.ULA(4), 48e3)
    examples[dsp.Tracker] = tracker = dsp.Tracker()
    tracker.add_transmission(dsp.estimate(samples, dsp.ULA(4)), dsp.Span(0, 1), True)
    [examples[dsp.Track]] = tracker.tracks
    for module in map(import_module, MODULES):
        yield "present", module.__name__, module.__all__
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            if inspect.isclass(value):
                yield from _class(path, value, examples.get(value, value), is_public)
            elif callable(value):
                yield "calls", path, _signature(value)
            elif not inspect.ismodule(value):
                yield "present", path, value


def _class(path, cls, example, is_public):
    if cls.__name__ not in RETURNED:
        yield "calls", path, _signature(cls)
    is_data = dataclasses.is_dataclass(cls)
    fields = [each.name for each in dataclasses.fields(cls)] if is_data else getattr(cls, "_fields", ())
    if fields := [name for name in fields if not name.startswith("_")]:
        yield "ordered", path, fields
    inherited = {*dir(tuple), *dir(Exception), *fields}
    members = [
        name
        for name in sorted(set(dir(example)) - inherited)
        if name in ("__enter__", "__exit__") or (not name.startswith("_") and is_public(name))
    ]
    methods = [name for name in members if inspect.isroutine(getattr(cls, name, None))]
    bases = [f"is:{base.__name__}" for base in (dsp.Array, ValueError, tuple) if base in cls.__mro__[1:]]
    if items := bases + [f"{name}()" if name in methods else name for name in members]:
        yield "present", path, items
    for name in methods:
        if not name.startswith("_"):
            yield "calls", f"{path}.{name}", _signature(getattr(cls, name))


def _signature(function):
    """Return the arguments as Python writes them, less the annotations."""
    items = []
    for each in inspect.signature(function).parameters.values():
        if each.name == "self":
            continue
        if each.kind is each.KEYWORD_ONLY and not any(item.startswith("*") for item in items):
            items.append("*")
        name = {each.VAR_POSITIONAL: "*args", each.VAR_KEYWORD: "**keywords"}.get(each.kind, each.name)
        items.append(name if each.default is each.empty else f"{name}={_default(each.default)}")
        if each.kind is each.POSITIONAL_ONLY:
            items = [item for item in items if item != "/"] + ["/"]
    return items


def _default(value):
    if type(value) is tuple:
        return f"({', '.join(map(_default, value))})"
    if dataclasses.is_dataclass(value):  # Its repr would change with each new field.
        changed = [
            each.name for each in dataclasses.fields(value) if getattr(value, each.name) != each.default
        ]
        return f"{type(value).__name__}({', '.join(f'{name}={getattr(value, name)!r}' for name in changed)})"
    return repr(int(value) if isinstance(value, float) and value.is_integer() else value)


def _command(path, command):
    options = [each for each in command.params if each.param_type_name == "option"]
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    # An argument's name is never typed, so only its place counts.
    places = {f"argument-{at}": each for at, each in enumerate(arguments, 1)}
    items = [name + " many" * (each.nargs == -1) for name, each in places.items()]
    yield "present", path, items + [_flag(each) for each in options]
    needed = [name for name, each in places.items() if each.required]
    yield "required", path, needed + [each.opts[0] for each in options if each.required]
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", inner)


def _flag(option):
    words = [*option.opts, *option.secondary_opts, "switch" if option.is_flag else "value"]
    if option.default is not None and option.default is not False:
        words.append(
            f"default={_default(option.default) if type(option.default) is float else option.default}"
        )
    variables = [option.envvar] if isinstance(option.envvar, str) else option.envvar or []
    return " ".join(words + [f"${name}" for name in variables])


def _settings():
    unset = settings.load_settings({}, None, {})
    for section in (settings.Settings, settings.InputSettings, settings.Limits, settings.StreamSettings):
        items = []
        for name, field in section.model_fields.items():
            if name in ("inputs", "limits", "defaults", "streams"):
                continue
            variable, is_read = f"MTDOA_{name.upper()}", True
            with contextlib.suppress(ValueError):  # To refuse a value, it must have read it.
                is_read = settings.load_settings({}, None, {variable: "?"}) != unset
            default = "" if field.default is None else f" default={_default(field.default)}"
            items.append(name + default + f" ${variable}" * is_read)
        yield "present", f"settings of {section.__name__}", items


def _fields(name, value):
    """Yield the keys of each object in some JSON. A list's first item stands for all."""
    if isinstance(value, list) and value:
        yield from _fields(f"{name}[]", value[0])
    elif isinstance(value, dict):
        # Settings are grouped by subject, so a new one may come anywhere.
        yield "present" if name.endswith(".settings") else "ordered", name, value
        for key, inner in value.items():
            yield from _fields(f"{name} .{key}", inner)


def _estimate(mtdoa, folder, samples):
    np.save(folder / "surface.npy", samples)
    ran = mtdoa("estimate", folder / "surface.npy", "--json", "--csv", folder / "surface.csv")
    assert ran.returncode == 0, ran.stderr
    yield from _fields("mtdoa estimate --json", json.loads(ran.stdout))
    lines = (folder / "surface.csv").read_text("utf-8-sig").splitlines()
    yield "ordered", "mtdoa estimate --csv", next(csv.reader(lines))


def _scan_and_locate(mtdoa, folder):
    np.save(folder / "band.npy", survey.samples(0))
    band = "--radius-m", survey.RADIUS_M, "--frequency-hz", survey.FREQUENCY_HZ
    ran = mtdoa("scan", folder / "band.npy", *band, "--sample-rate-hz", survey.RATE_HZ, "--json")
    assert ran.returncode == 0, ran.stderr
    yield from _fields("mtdoa scan --json", json.loads(ran.stdout))

    rows = [("latitude_deg", "longitude_deg", "bearing_deg"), *survey.PLACES]
    (folder / "bearings.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    ran = mtdoa("locate", folder / "bearings.csv", "--json", "--geojson", folder / "fix.geojson")
    assert ran.returncode == 0, ran.stderr
    yield from _fields("mtdoa locate --json", json.loads(ran.stdout))
    yield from _fields("mtdoa locate --geojson", json.loads((folder / "fix.geojson").read_text()))


@contextlib.contextmanager
def listener():
    """Yield a PULL socket on a free loopback port, and its address."""
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        socket.rcvtimeo = 20_000
        socket.bind("tcp://127.0.0.1:*")
        yield socket, socket.last_endpoint.decode()


def _wire(samples):
    with listener() as (socket, address), Sender(address, sample_rate_hz=1e3, frequency_hz=1e9) as sender:
        pose = {"heading_deg": 10.0, "latitude_deg": 48.0, "longitude_deg": 11.0}
        sender.send(samples, index=7, time_ns=1, clipped=[2], **pose)
        _, header, _ = socket.recv_multipart()
    items = [f"{key}={json.dumps(value, separators=',:')}" for key, value in json.loads(header).items()]
    yield "present", "the header that Sender writes", items


def _http(service, samples):
    with httpx.Client(base_url=service.url, trust_env=False, timeout=20) as http:

        def ask(route, **request):
            method, path = route.split()
            return http.request(method, path.format(name=STREAM), **request).raise_for_status()

        with http.stream("GET", "/v1/events", params={"stream": STREAM}) as events:
            with Sender(service.zmq, STREAM) as sender:
                sender.send(samples)
            event = next(line for line in events.iter_lines() if line.startswith("data:"))
        yield from _fields("GET /v1/events data", json.loads(event.removeprefix("data:")))
        wait_until(lambda: ask("GET /v1/streams/{name}/history").json()["estimates"])
        wait_until(lambda: ask("GET /v1/streams/{name}/aoa").json()["state"] == "ok")

        for path, operations in ask("GET /openapi.json").json()["paths"].items():
            for method, operation in operations.items():
                route, parameters = f"{method.upper()} {path}", operation.get("parameters", [])
                yield "present", route, [_parameter(each) for each in parameters]
                yield "required", route, [each["name"] for each in parameters if each.get("required")]
                is_json = "application/json" in operation["responses"].get("200", {}).get("content", {})
                if method == "get" and is_json:
                    # A later route may need more than this stream. A locked one that fails shows as gone.
                    with contextlib.suppress(httpx.HTTPStatusError, KeyError):
                        yield from _fields(route, ask(route).json())

        table = ask("GET /v1/streams/{name}/history", params={"format": "csv"}).text
        yield "ordered", "GET /v1/streams/{name}/history?format=csv", next(csv.reader(table.splitlines()))
        tags = [each.tag for each in ElementTree.fromstring(ask("GET /doa.xml").text).iter()]
        yield "ordered", "GET /doa.xml", tags
        yield "ordered", "GET /DOA_value.html", [f"{ask('GET /DOA_value.html').text.count(',') + 1} fields"]
        yield "present", "metrics", _metrics(ask("GET /metrics").text)
        # These come last, since they empty the window.
        for route, body in (("PATCH /v1/streams/{name}", {}), ("POST /v1/streams/{name}/reset", None)):
            yield "ordered", route, ask(route, json=body).json()


def _http_of_a_survey(service):
    """Yield the fields of what only a scan from several places, or a lasting source, fills."""
    survey.run(service)
    lasting = dsp.Simulator(dsp.ULA(4), [dsp.Emitter(20, 20)], seed=2)
    with Sender(service.zmq, "lasting") as sender:
        wait_until(lambda: sender.send(lasting.read(256)) or service.client.tracks("lasting"))
    with httpx.Client(base_url=service.url, trust_env=False, timeout=20) as http:

        def ask(path):
            return http.get(path.format(name=survey.STREAM)).raise_for_status()

        transmissions = "/v1/streams/{name}/transmissions"
        for path in (transmissions, "/v1/tracks", "/v1/fixes", "/v1/fixes/history", "/v1/plan"):
            yield from _fields(f"GET {path}", ask(path).json())
        table = ask(f"{transmissions}?format=csv").text
        yield "ordered", f"GET {transmissions}?format=csv", next(csv.reader(table.splitlines()))


def _parameter(parameter):
    schema = parameter["schema"]
    default = [f"default={schema['default']}"] if schema.get("default") is not None else []
    return " ".join([parameter["name"], f"in:{parameter['in']}", *default, *map(str, schema.get("enum", []))])


def _metrics(text):
    for family in text_string_to_metric_families(text):
        if family.name.startswith("mtdoa_") and family.samples:
            labels = {
                name if name in ("stream", "input") else f"{name}={value}": None
                for sample in family.samples
                for name, value in sample.labels.items()
            }
            yield " ".join([family.samples[0].name, family.type, *labels])
