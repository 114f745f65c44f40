"""A table reads the same however people save or type it, or the error names the cause."""

import numpy as np
import pytest

from clients.files import open_recording
from clients.files.opening import FileError

TABLE = np.array([[1.5 + 2j, -0.25 - 1j], [3, 1e-3j], [-1 + 1j, 1234.5 - 4j]])
CLEAN = "1.5+2i,-0.25-1i\n3,0.001i\n-1+1i,1234.5-4i\n"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "1.5 + 2i   -0.25 - 1i\n3 + 0i   0 + 1e-3i\n-1 + 1i   1234.5 - 4i",
        "(1.5+2j) (-0.25+-1j)\n(3+0j) (0+1e-3j)\n(-1+1j) (1234.5-4j)\n",
        "Trial 7, 20 °C;;\r\n;;\r\na;b;\r\n1,5+2i;-0,25-i;\r\n\r\n3;1E-03i;\r\n-1+i;1234,5-4i;\r\n;;\r\n",
        'sep=,\n"1,5+2i","-0,25-i"\n3,"0,001i"\n-1+i,"1.234,5-4i"\n',
        ",0,1\n0,(1.5+2j),(-0.25-1j)\n1,(3+0j),0.001j\n2,(-1+1j),(1234.5-4j)\n",
        "0,1\n" + CLEAN,
        f"```csv\n{CLEAN}```\n",
        "I0,Q0,I1,Q1,Time (s)\nV,V,V,V,s\n1.5,2,(0.25),(1),0\n3,0,0,0.001,nan\n(1),1,1234.5,(4),2\n",
        "time\tI0\tQ0\tI1\tQ1\n0\t1.5\t2\t-0.25\t-1\n1\t3\t0\t0\t0.001\n2\t-1\t1\t1234.5\t-4\n",
        "re_a,re_b,im_a,im_b\r1.5,-0.25,2,-1\r3,0,0,0.001\r-1,1234.5,1,-4\r",
        "# name: x\n# type: complex matrix\n (1.5,2) (-0.25,-1)\n (3,0) (0,1e-3)\n (-1,1) (1234.5,-4)\n",
        "1.5 + 2.0im\t-0.25 - 1.0im\n3.0 + 0.0im\t0.0f0 + 1.0f-3im\n-1.0 + 1.0im\t1234.5 - 4.0im\n",
        "ch10,ch9\n-0.25-1i,1.5+2i\n0.001i,3\n1234.5-4i,-1+1i\n",
        "ch1_I,ch1_Q,ch0_I,ch0_Q\n-0.25,-1,1.5,2\n0,0.001,3,0\n1234.5,-4,-1,1\n",
        "I0,I1,Q1,Q0\n1.5,-0.25,-1,2\n3,0,0.001,0\n-1,1234.5,-4,1\n",
        "a,,b,freq_hz\n1.5+2i,,-0.25-1i,9e8\n3,,0.001i,9e8\n-1+1i,,1234.5-4i,9e8\n",
        "left,1.5+2i,3,-1+i\nright,-0.25-i,0.001i,1234.5-4i\n",
    ],
)
def test_csv_reads_as_people_save_it(tmp_path, text):
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"):
        (tmp_path / "x.csv").write_bytes(text.encode(encoding))
        (block,) = open_recording(tmp_path / "x.csv").blocks("a", 17)
        np.testing.assert_allclose(block.samples, TABLE, rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5,2\n3,-4\n5,6\n", "--iq"),
        ("1,234+2i;5+i\n" * 3, "--decimal"),
        (CLEAN + "1+2i,3+", "truncated.*line 4"),
        (CLEAN + "1+2i,\n" + CLEAN, "line 4, value 2 of 2 is missing"),
        ("1.5 2.5i,3.5 1.5i\n" + CLEAN, "line 1"),
        (CLEAN + "#VALUE!,1+2i\n" + CLEAN, "line 4.*#VALUE"),
        ("I0,Q0,I1\n1,2,3\n4,5,6\n", "2 are headed as I and 1 as Q"),
        ("1+2i,oops\n" + CLEAN, "line 1.*oops"),
        (CLEAN + "1,2,3\n" + CLEAN, "line 4 has more"),
        ("mag0,phase0,mag1,phase1\n" + "1,2,3,-1\n" * 5, "'phase0' is a phase"),
        ("ch0,ch1,ch2\n" + "1+2i,,3+4i\n" * 3, "'ch1' holds no numbers"),
        ("ch0,ch1,ch2\n" + ",1+2i,3+4i\n" * 3, "'ch0' holds no numbers"),
        ("1+2i,,3+4i\n" * 3, "column 2 holds no numbers"),
        ("1+2i,3+4i,433\n" * 4, "column 3 is real"),
        ("a,gain,b\n" + "1+2i,20,3+4i\n" * 4, "'gain' is real"),
        ("0.1,0.2,0.3,0.4,0.5\n" + "1i,2i,3i,4i,5i\n" * 2, "row 1 .* is real"),
        ("# name: a\n (1,2) (3,4)\n# name: b\n (1,2) (3,4)\n", "several of Octave's"),
    ],
)
def test_a_doubtful_csv_names_the_cause(tmp_path, text, cause):
    (tmp_path / "x.csv").write_text(text)
    with pytest.raises(FileError, match=cause):
        open_recording(tmp_path / "x.csv")


@pytest.mark.parametrize(
    ("heading", "note"), [("ch1,ch0", "out of order"), ("a,b,c", "'c' holds no numbers")]
)
def test_a_csv_heading_that_disagrees_with_its_columns_is_noted(tmp_path, heading, note):
    (tmp_path / "x.csv").write_text(f"{heading}\n{CLEAN}")
    assert note in open_recording(tmp_path / "x.csv").notes[0]
