import pytest

from trackbench.calibration import Calibration, read_calibration
from trackbench.errors import InputError


def test_saved_values_are_read_back(tmp_path):
    values = {"dark": True, "fwhm": 2.5, "bleaching": 1e-05, "motion": "directed", "offset": -3.0}
    (tmp_path / "saved.yaml").write_text(Calibration(**values).to_yaml())
    assert read_calibration(tmp_path / "saved.yaml") == values


@pytest.mark.parametrize(
    "values, cause",
    [
        ({"fwmh": 2}, "did you mean fwhm"),
        ({"fwhm": -2}, "calibration.fwhm=-2"),
        ({"motion": "fast"}, "diffusion, directed"),
        ({"dark": "yes please"}, "true or false"),
    ],
)
def test_wrong_values_are_named(values, cause):
    with pytest.raises(InputError, match=cause):
        Calibration.from_mapping(values)


@pytest.mark.parametrize(
    "content", [None, b"", b"- 1\n", b"3", b"fwhm: [", b"\xff\xfe", b"fwhm: a"]
)
def test_a_bad_file_gets_one_line(tmp_path, content):
    path = tmp_path / "saved.yaml"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=r"saved\.yaml") as error:
        read_calibration(path)
    assert "\n" not in str(error.value)


def test_summary_marks_what_was_given():
    text = "\n".join(Calibration(fwhm=2.3456, gain=2).summary(frozenset({"gain"})))
    assert "fwhm=2.35\n" in text
    assert "gain=2*" in text
