import itertools

import numpy as np
import pytest

from clients.files import Layout, open_recording


def read_all(recording):
    return np.concatenate([block.samples for block in recording.blocks("a", 37)])


@pytest.mark.parametrize(
    ("transposed", "order", "dtype"), [*itertools.product([0, 1], "CF", ["<c8", ">c8", "<c16"])]
)
def test_any_orientation_order_and_type_reads_the_same(tmp_path, plane_wave, transposed, order, dtype):
    samples = plane_wave(10, 100)
    np.save(tmp_path / "x.npy", np.array(samples.T if transposed else samples, dtype, order=order))
    read = read_all(open_recording(tmp_path / "x.npy"))
    np.testing.assert_array_equal(read, samples)
    assert read.dtype.isnative


def test_a_square_matrix_needs_its_layout(tmp_path, plane_wave):
    np.save(tmp_path / "x.npy", samples := plane_wave(10, 4))
    with pytest.raises(ValueError, match="--layout"):
        open_recording(tmp_path / "x.npy")
    np.testing.assert_array_equal(read_all(open_recording(tmp_path / "x.npy", Layout.CHANNEL)), samples.T)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.ones((100, 4)), "complex"),
        (np.array([{}, []], object), "never loaded"),
        (np.ones(100, complex), "shape"),
        (np.ones((100, 4, 2), complex), "shape"),
        (np.ones((100, 65), complex), "65 sensors"),
        (np.ones((0, 4), complex), "no samples"),
    ],
)
def test_an_unusable_array_names_the_cause(tmp_path, array, cause):
    np.save(tmp_path / "x.npy", array)
    with pytest.raises(ValueError, match=cause):
        open_recording(tmp_path / "x.npy")


def test_a_file_cut_anywhere_is_called_truncated(tmp_path, plane_wave):
    np.save(path := tmp_path / "x.npy", plane_wave(10, 8))
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated"):
            open_recording(path)
