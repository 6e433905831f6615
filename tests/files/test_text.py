import pytest

from synth.errors import InputError
from synth.files.text import decode, read_bytes

TEXT = "Fréquence (Hz);Phase (°);µm/V\n1;2;3\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode(encoding, mark, line_end):
    assert decode((mark + TEXT.replace("\n", line_end)).encode(encoding)) == TEXT


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp1252", TEXT),
        ("cp1252", "gain = 2 × 10 – 3\n"),
        ("cp1251", "Частота (Гц);Амплитуда (дБ);Фаза в градусах\n"),
        ("cp932", "# ステージの周波数応答を測定しました\n"),
    ],
)
def test_code_pages(encoding, text):
    assert decode(text.encode(encoding)) == text


def test_files_that_cannot_be_read(tmp_path):
    (tmp_path / "plant.csv").write_text("123456")
    assert read_bytes(tmp_path / "plant.csv", 6) == b"123456"
    for path, message in (
        (tmp_path / "absent.csv", "no file"),
        (tmp_path, "is a folder"),
        (tmp_path / "plant.csv", "over the limit"),
        (tmp_path / "plant.csv" / "below_a_file", "Cannot read|no file"),
        ("a\0b", "Cannot read"),
    ):
        with pytest.raises(InputError, match=message):
            read_bytes(path, 5)


def test_a_stray_byte_leaves_the_rest_as_utf_8():
    assert decode("Time (µs),Angle (°)\n".encode() + b"\xff") == "Time (µs),Angle (°)\n\ufffd"
