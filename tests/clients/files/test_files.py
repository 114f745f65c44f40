"""Every format, written by other libraries or by hand from its specification, reads as the same samples."""

import itertools
import json
import shutil
import struct
import tarfile
import wave

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
import soundfile

import dsp
from clients.files import Hints, open_recording
from clients.files.opening import FileError

RNG = np.random.default_rng(0)
X = (RNG.standard_normal((50, 3, 2)) @ [1, 1j]).astype(np.complex64)


def opened(*paths, **hints):
    return open_recording(*paths, hints=Hints(**hints))


def read(*paths, size=17, **hints):
    return np.concatenate([block.samples for block in opened(*paths, **hints).blocks("a", size)])


def same(actual, expected):
    np.testing.assert_array_equal(actual, expected)
    assert actual.dtype.isnative
    assert actual.dtype.kind == "c" if np.iscomplexobj(expected) else actual.dtype == np.float32


def save_mat73(path, x):
    with h5py.File(path, "w", userblock_size=512) as file:
        parts = np.rec.fromarrays([x.T.real, x.T.imag], names="real,imag")
        file.create_dataset("x", data=parts, compression="gzip")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")


def save_big_endian_mat(path, x):
    def element(kind, data):
        return struct.pack(">II", kind, len(data)) + data + bytes(-len(data) % 8)

    body = element(6, struct.pack(">II", 0x806, 0)) + element(5, struct.pack(">2i", *x.shape))
    body += element(1, b"x") + b"".join(
        element(9, part.astype(">f8").tobytes("F")) for part in (x.real, x.imag)
    )
    path.write_bytes(b"MATLAB 5.0".ljust(124) + b"\x01\0MI" + element(14, body))


def save_sigmf(base, data, channels=1, captures=(), datatype="cf32_le", **top):
    top = {"core:datatype": datatype, "core:version": "1.2.0", "core:num_channels": channels, **top}
    base.with_suffix(".sigmf-data").write_bytes(data if isinstance(data, bytes) else data.tobytes())
    path = base.with_suffix(".sigmf-meta")
    path.write_text(json.dumps({"global": top, "captures": captures, "annotations": []}))
    return path


def save_archive(path, x, mode="w"):
    meta = save_sigmf(path, x, x.shape[1])
    with tarfile.open(path, mode, format=tarfile.USTAR_FORMAT) as archive:
        for each in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(each, f"./folder/{each.name}")


def save_iqf(path, x, counter=0, kind=0, frequency=868_000_000, clipped=0):
    fields = (0x2BF7B95A, kind, b"k", 0, x.shape[1], 0, frequency, 1000, 1000, len(x), 10**12 + 50 * counter)
    fields += (0, counter, 0, 3, 32, clipped, *[0] * 32, 1, 1, 6, 0, 7)
    path.write_bytes(struct.pack("<II16sIII4xQQQI4xQIIQIII32I4I768xI", *fields) + x.T.tobytes() + bytes(64))
    return path


MATRICES = {
    "x.npy": np.save,
    "stored.npz": lambda path, x: np.savez(path, rate=1e6, t=np.arange(50.0), x=x, junk=np.array([{}])),
    "deflated.npz": lambda path, x: np.savez_compressed(path, x=x),
    "v5.mat": lambda path, x: scipy.io.savemat(path, {"note": "text", "s": {"a": 1}, "fs": 8, "x": x}),
    "v7.mat": lambda path, x: scipy.io.savemat(path, {"fs": 8, "x": x}, do_compression=True),
    "big.mat": save_big_endian_mat,
    "v73.mat": save_mat73,
    "x.csv": lambda path, x: np.savetxt(path, x, delimiter=","),
    "x.txt": lambda path, x: np.savetxt(path, x, header="a title"),
}
OTHERS = {
    "x.sigmf": save_archive,
    "x.sigmf-meta": lambda path, x: save_sigmf(path, x, 3, [{"core:sample_start": 0, "core:frequency": 1e9}]),
    "x.sigmf.gz": lambda path, x: save_archive(path, x, "w:gz"),
    "x.sigmf.xz": lambda path, x: save_archive(path, x, "w:xz"),
    "x.iqf": save_iqf,
    "x.wav": lambda path, x: scipy.io.wavfile.write(path, 8000, x.view(np.float32)),
    "x.cf32": lambda path, x: x.tofile(path),
}
HINTS = {"x.wav": {"iq": True}, "x.cf32": {"sensors": 3}}


@pytest.mark.parametrize("name", MATRICES)
def test_any_orientation_order_and_width_reads_the_same(tmp_path, name):
    for x, order, dtype in itertools.product([X, X.T], "CF", ["<c8", ">c8", "<c16"]):
        MATRICES[name](tmp_path / name, np.array(x, dtype, order=order))
        same(read(tmp_path / name), X)


@pytest.mark.parametrize("name", ["x.npy", "deflated.npz", "v7.mat"])
def test_a_long_matrix_reads_the_same_in_any_order_of_pieces(tmp_path, plane_wave, name):
    x = plane_wave(10, 30_000)
    for stored in (x, np.ascontiguousarray(x.T)):
        MATRICES[name](tmp_path / name, stored)
        same(read(tmp_path / name, size=4001), x)
        recording = opened(tmp_path / name)
        for start in (29_000, 5, 12_345):
            same(recording.read(start, 1000), x[start : start + 1000])


@pytest.mark.parametrize("name", [*MATRICES, *OTHERS])
def test_a_cut_or_corrupted_file_gives_only_our_errors(tmp_path, name):
    path, hints, rng = tmp_path / name, HINTS.get(name, {}), np.random.default_rng(1)
    (MATRICES | OTHERS)[name](path, X)
    same(read(path, **hints), X)
    whole = path.read_bytes()
    for length in [*range(0, 24, 5), *rng.integers(len(whole), size=30)]:
        path.write_bytes(whole[:length])
        try:
            samples = read(path, **hints)
        except FileError as error:
            assert (
                "truncated" in str(error)
                or length < 100
                or name in ("stored.npz", "v5.mat", "x.txt", "x.csv")
            )
        else:  # Only padding went, or the format does not state its length.
            assert len(samples) == len(X) or name in ("x.csv", "x.txt", "x.cf32")
    refused = 0
    for trial in range(100):
        data = np.frombuffer(whole, np.uint8).copy()
        places = rng.integers(len(data) if trial % 2 else min(len(data), 300), size=rng.integers(1, 5))
        data[places] = rng.choice([0, 1, 127, 255, *rng.integers(256, size=4)], len(places))
        data.tofile(path)
        try:
            read(path, **hints)
        except FileError as error:
            assert str(error).startswith(f"{path}: ") and str(error).isprintable()
            refused += 1
    assert refused or name == "x.cf32"


def test_damage_inside_compressed_samples_is_found(tmp_path):
    for name in ("deflated.npz", "v7.mat"):
        MATRICES[name](path := tmp_path / name, X)
        data = bytearray(path.read_bytes())
        data[-200] ^= 1
        path.write_bytes(data)
        with pytest.raises(FileError, match="compressed data is"):
            read(path)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}, []], object), "never loaded"),
        (np.ones(100, complex), "one channel"),
        (np.ones((4, 4), complex), "--layout"),
        (np.ones((100, 4, 2), complex), "--sensor-axis"),
        (np.ones((100, 4, 2), np.int16), "--iq"),
        (np.ones((0, 4), complex), "no samples"),
    ],
)
def test_an_unusable_or_ambiguous_array_names_the_cause(tmp_path, array, cause):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(FileError, match=cause):
        opened(tmp_path / "x.npy")


def test_flags_settle_what_is_ambiguous(tmp_path):
    np.save(path := tmp_path / "x.npy", X[:3])
    same(read(path, layout="channel"), X[:3].T)
    np.save(path, X.reshape(2, 25, 3).transpose(0, 2, 1))
    same(read(path, sensor_axis=1), X)
    same(read(path, sensors=3), X)
    np.save(path, np.full((9, 70, 2), [16384, -8192], np.int16))
    same(read(path, iq=True, layout="snapshot"), np.full((9, 70), 0.5 - 0.25j))
    np.save(path, X.real.astype(">f8"))
    same(read(path), X.real)
    np.savez(path := tmp_path / "x.npz", ch10=X[:, 2], ch2=X[:, 1], ch1=X[:, 0])
    with pytest.raises(FileError, match="--variable"):
        opened(path)
    same(read(path, variable="ch*"), X)
    same(read(path, variable="ch2,ch1"), X[:, [1, 0]])


def test_raw_samples_are_interleaved_by_channel_or_in_a_file_each(tmp_path):
    (path := tmp_path / "x.bin").write_bytes(b"head" + X.T.astype(">c8").tobytes())
    with pytest.raises(FileError, match=r"--dtype.*--sensors"):
        opened(path)
    same(read(path, dtype="cf32_be", sensors=3, layout="channel", header_bytes=4), X)
    paths = [tmp_path / f"{m}.cfile" for m in range(3)]
    for m, each in enumerate(paths):
        X[: 50 - m, m].tofile(each)
    same(read(*paths), X[:48])
    assert "2.cfile may be truncated" in opened(*paths).notes[0]


@pytest.mark.parametrize("width", [1, 2, 3, 4])
def test_wav_integers_are_scaled_to_full_scale(tmp_path, width):
    values = RNG.integers(-128, 128, (40, 5))
    scaled = (values + 128 * (width == 1)) << 8 * (width - 1)
    with wave.open(str(path := tmp_path / "x.wav"), "wb") as file:
        file.setparams((5, width, 8000, 0, "NONE", ""))
        file.writeframes(
            b"".join(int(each).to_bytes(width, "little", signed=width > 1) for each in scaled.flat)
        )
    same(read(path), values / 128)
    assert opened(path).sample_rate_hz == 8000


@pytest.mark.parametrize(("magic", "order"), [(b"RIFX", ">"), (b"RF64", "<"), (b"RIFF", "<")])
def test_wav_extensible_big_endian_long_and_piped(tmp_path, magic, order):
    data = X.real.astype(order + "f4").tobytes()
    chunks = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data), 50, 0) if magic == b"RF64" else b""
    chunks += b"fmt " + struct.pack(order + "IHHIIHHHHII12x", 40, 0xFFFE, 3, 8000, 0, 12, 32, 22, 32, 0, 3)
    chunks += b"LIST" + struct.pack(order + "I", 3) + b"odd\0" + b"data\xff\xff\xff\xff" + data
    (path := tmp_path / "x.wav").write_bytes(magic + b"\xff\xff\xff\xffWAVE" + chunks)
    same(read(path), X.real)


@pytest.mark.parametrize("kind", [("WAV", "BIG"), ("WAV", "LITTLE"), ("WAVEX", "FILE"), ("FLAC", "FILE")])
def test_24_bit_sound_reads_as_soundfile_wrote_it(tmp_path, kind):
    values = RNG.integers(-(2**23), 2**23, (9000, 3), np.int32)
    soundfile.write(path := tmp_path / "x", values << 8, 8000, "PCM_24", kind[1], kind[0])
    same(read(path, size=4001), values / 2**23)
    assert opened(path).sample_rate_hz == 8000
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(FileError, match="truncated"):
        read(path, size=4001)


@pytest.mark.parametrize("code", [b"\0\1\0\0", b"\0\0\0\1"])
def test_big_endian_extensible_wav_has_its_format_in_16_or_32_bits(tmp_path, code):
    chunks = b"fmt " + struct.pack(">IHHIIHHHHI4s12x", 40, 0xFFFE, 2, 8000, 0, 6, 24, 22, 24, 0, code)
    (path := tmp_path / "x.wav").write_bytes(b"RIFX\0\0\0\0WAVE" + chunks + b"data\0\0\0\6\x40\0\0\xe0\0\0")
    same(read(path), [[0.5, -0.25]])


def test_a_tiny_hdf5_file_that_declares_a_vast_array_is_refused(tmp_path):
    with h5py.File(path := tmp_path / "x.mat", "w") as file:
        file.create_dataset("x", (4, 10**12), "c8", chunks=(4, 1000))
    with pytest.raises(FileError, match="cannot hold"):
        opened(path)


def test_a_complex_table_is_not_taken_for_real_samples_and_the_choice_is_told(tmp_path):
    scipy.io.savemat(path := tmp_path / "x.mat", {"rx": X.view(np.float32), "A": X[:20].T})
    with pytest.raises(FileError, match=r"--variable.*A .*rx "):
        opened(path)
    same(read(path, iq=True), X)
    assert "from rx (50, 6)" in opened(path, iq=True).notes[0]
    scipy.io.savemat(path, {"rx": X[:5].view(np.float32), "A": X})
    same(read(path, iq=True), X)
    assert "--variable chooses another: rx" in opened(path, iq=True).notes[0]


def test_a_flag_that_the_format_has_no_use_for_is_noted(tmp_path):
    np.save(path := tmp_path / "x.npy", X)
    notes = opened(path, dtype="cu8", header_bytes=4, iq=False, layout="snapshot").notes
    assert [note.split()[0] for note in notes] == ["--dtype", "--header-bytes", "--no-iq"]


@pytest.mark.parametrize("compression", ["gz", "xz", "zip"])
def test_the_sigmf_package_s_compressed_archives_read(tmp_path, compression):
    path = tmp_path / f"packed.sigmf.{compression}"
    sigmf.fromfile(str(save_sigmf(tmp_path / "x", X, 3))).archive(str(path), compression=compression)
    same(read(path), X)


def test_sigmf_suffixes_are_found_in_any_case_and_a_twin_is_not_mixed_in(tmp_path):
    for suffix in save_sigmf(tmp_path / "T", X, 3).suffix, ".sigmf-data":
        (tmp_path / f"T{suffix}").rename(tmp_path / f"T{suffix.upper()}")
    for name in ("T", "T.SIGMF-META", "T.SIGMF-DATA"):
        same(read(tmp_path / name), X)
    with tarfile.open(tmp_path / "A.SIGMF", "w") as archive:
        for each in tmp_path.glob("T.*"):
            archive.add(each, each.name)
    same(read(tmp_path / "A.SIGMF"), X)
    if not (tmp_path / "T.sigmf-data").exists():  # The file system tells cases apart.
        save_sigmf(tmp_path / "T", -X, 3)
        same(read(tmp_path / "T.SIGMF-META"), X)


def test_every_sigmf_datatype_reads_as_in_the_sigmf_package(tmp_path):
    wide = [f"{part}_{end}" for part in ("f32", "f64", "i32", "i16", "u32", "u16") for end in ("le", "be")]
    for kind, part in itertools.product("rc", [*wide, "i8", "u8"]):
        dtype = np.dtype(f"{'>' if 'be' in part else '<'}{part[0]}{int(part[1:3]) // 8}")
        values = X.view(np.float32).astype(dtype) if dtype.kind == "f" else RNG.bytes(240)
        path = save_sigmf(tmp_path / (kind + part), values, 3, datatype=kind + part)
        shift = (0.5 + 0.5j) / 128 if kind + part == "cu8" else 0  # It centres on 128, and we on 127.5.
        np.testing.assert_allclose(read(path), sigmf.fromfile(str(path)).read_samples() + shift, atol=3e-7)


def test_sigmf_captures_give_gaps_retunes_times_and_skip_headers_and_calibration(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:header_bytes": 3, "core:datetime": "2001-09-09T01:46:40.000000001Z"},
        {"core:sample_start": 20, "core:header_bytes": 5, "core:global_index": 100, "core:frequency": 2e6},
        {"core:sample_start": 30, "spatial:calibration": {"caltype": "tone"}},
        {"core:sample_start": 40},
    ]
    (tmp_path / "foreign.dat").write_bytes(bytes(3) + X[:20].tobytes() + bytes(5) + X[20:].tobytes() + b"end")
    top = {"core:dataset": "foreign.dat", "core:trailing_bytes": 3, "core:sample_rate": 10}
    path = save_sigmf(tmp_path / "x", b"", 3, captures, **top)
    same(read(path), np.delete(X, range(30, 40), 0))
    assert [(each.index, each.time_ns, each.frequency_hz) for each in opened(path).blocks("a", 15)] == [
        (0, 10**18 + 1, None),
        (15, 10**18 + 1 + 15 * 10**8, None),
        (100, None, 2e6),
        (120, None, None),
    ]


def test_a_sigmf_collection_gives_channels_phases_geometry_and_heading(tmp_path):
    (folder := tmp_path / "set").mkdir()
    for m, name in enumerate("cab"):
        capture = {"core:sample_start": 0, "spatial:phase_offset": 90 * m, "spatial:aperture_azimuth": 30}
        save_sigmf(folder / name, X[:, m] * 1j**m, 1, [capture])

    def collect(points):
        streams = [{"name": "c", "hash": ""}, ["a", ""], ["b", ""]]
        members = {"core:streams": streams, "spatial:element_geometry": [{"point": each} for each in points]}
        (path := folder / "all.sigmf-collection").write_text(json.dumps({"collection": members}))
        return path

    path = collect([[1, -0.25, 0], [1, 0, 0], [1, 0.25, 0]])
    assert opened(path).settings == {"spacing_m": 0.25, "heading_deg": 30}
    path = collect([[0, 0, 0], [0, 0.25, 0], [0, 0, 0.5]])
    assert opened(path).settings["positions_m"] == ((0, 0, 0), (0, 0.25, 0), (0, 0, 0.5))
    path = collect([[0, 0, 0], [0, 0.25, 0.1], [0, 0.5, 0.2]])
    assert opened(path).settings["spacing_m"] == 0.25 and "sloping" in opened(path).notes[0]
    path = collect([[0, 0.25, 0], [0, 0, 0], [0, -0.25, 0]])
    archive = tmp_path / "all.sigmf"
    shutil.move(shutil.make_archive(tmp_path / "all", "tar", tmp_path, "set"), archive)
    for each in (path, archive):
        np.testing.assert_allclose(read(each), X, atol=1e-6)
        assert opened(each).settings["positions_m"] == ((0, 0.25), (0, 0), (0, -0.25))
    (folder / "a.sigmf-data").write_bytes(bytes(13))
    with pytest.raises(FileError, match="data of a is truncated"):
        opened(path)


def test_kraken_frames_are_ordered_and_the_unusable_are_gaps(tmp_path):
    paths = [
        save_iqf(tmp_path / "10.iqf", X[25:], 10, frequency=433_000_000, clipped=0b100),
        save_iqf(tmp_path / "8.iqf", X[:25], 8),
        save_iqf(tmp_path / "9.iqf", X, 9, kind=3),
    ]
    same(read(*paths), X)
    blocks = [(each.index, each.frequency_hz, each.clipped) for each in opened(*paths).blocks("a", 99)]
    assert blocks == [(0, 868e6, ()), (50, 433e6, (2,))]
    assert "1 calibration" in opened(*paths).notes[0]


def test_the_published_matlab_file_gives_its_bearing(real_data):
    path = real_data / "powder/position4-original.mat"
    with pytest.raises(FileError, match=r"20 arrays.*--variable.*--sensor-axis"):
        opened(path)
    samples = read(path, size=5000, variable="output_samples_*", sensor_axis=1)
    published = scipy.io.loadmat(path)
    frames = [published[f"output_samples_frame_{number}"] for number in range(1, 21)]
    same(samples, np.moveaxis(frames, 2, 3).reshape(-1, 4))
    assert dsp.estimate(samples, dsp.ULA(4, 0.9396)).aoa_deg == pytest.approx(13.1, abs=2.5)


def test_real_sound_and_the_sigmf_logo_read_as_in_other_libraries(real_data, tmp_path):
    path = real_data / "pyramic/speech-48ch.wav"
    same(read(path, size=9999), scipy.io.wavfile.read(path)[1] / 32768)
    path = real_data / "sigmf-logo/sigmf_logo.sigmf-meta"
    same(read(path, size=99_999), sigmf.fromfile(str(path)).read_samples())
    shutil.copy(path, tmp_path)
    (tmp_path / "sigmf_logo.sigmf-data").write_bytes(path.with_suffix(".sigmf-data").read_bytes()[:4000])
    with pytest.raises(FileError, match="truncated"):
        opened(tmp_path / "sigmf_logo")
