"""Writes the files beside it with GNU Radio's own sink (3.10.5). Run it here, with GNU Radio's Python."""

import numpy as np
import pmt
from gnuradio import blocks, gr

X = np.arange(240, dtype=np.float32).view(np.complex64).reshape(40, 3)


def write(name, source, values, item_bytes, length, kind, segment, tags=()):
    graph = gr.top_block()
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in tags]
    sink = blocks.file_meta_sink(item_bytes, name, 100, 1, kind, True, segment)
    graph.connect(source(values.ravel().tolist(), False, length, tags), sink)
    graph.run()
    sink.close()


def time(seconds):
    return pmt.make_tuple(pmt.from_uint64(1_700_000_000 + seconds), pmt.from_double(0))


TAGS = [
    (0, "rx_time", time(0)),
    (0, "rx_freq", pmt.from_double(868e6)),
    (15, "rx_time", time(1)),
    (20, "rx_freq", pmt.from_double(915e6)),
]
write("tagged.dat", blocks.vector_source_c, X, 24, 3, blocks.GR_FILE_FLOAT, 10, TAGS)
write("interleaved.cf32", blocks.vector_source_c, X, 8, 1, blocks.GR_FILE_FLOAT, 50)
write("short.dat", blocks.vector_source_s, X.view(np.float32).astype(int), 12, 6, blocks.GR_FILE_SHORT, 25)
