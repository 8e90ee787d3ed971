import pytest

import bayeslong as bl
from bayeslong.core.files import read_text, replacing


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_text_reads_the_same_in_each_encoding(tmp_path, encoding):
    (tmp_path / "a").write_bytes("année,âge\r\n2000,60\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "année,âge\n2000,60\n"


def test_a_guessed_code_page_is_announced(tmp_path):
    (tmp_path / "a").write_bytes("année".encode("cp1252"))
    with pytest.warns(bl.BayeslongWarning, match="Windows-1252"):
        assert read_text(tmp_path / "a") == "année"


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    def write_half():
        with replacing(tmp_path / "a") as temporary:
            temporary.write_text("ne")
            raise OSError("disk full")

    (tmp_path / "a").write_text("old")
    with pytest.raises(OSError, match="disk full"):
        write_half()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
