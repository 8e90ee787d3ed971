import errno
import os

import pytest

import bayeslong as bl
from bayeslong.core.files import decode, write_atomically


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_in_each_encoding(encoding):
    assert decode("année,âge\r\n2000,60\r\n".encode(encoding))[0] == "année,âge\n2000,60\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Смертность населения по возрасту и полу, человек\nyear,age\n", "cp1251"),
        ("年齢別の死亡数と人口、男女別\nyear,age\n", "cp932"),
    ],
)
def test_a_code_page_of_another_script_is_found(text, encoding):
    assert decode(text.encode(encoding)) == (text, encoding)


def test_a_given_encoding_wins_and_a_wrong_one_is_refused():
    assert decode("Łódź".encode("cp1250"), "cp1250")[0] == "Łódź"
    with pytest.raises(bl.InputError, match="its encoding is not utf-8"):
        decode("Łódź".encode("cp1250"), "utf-8")
    with pytest.raises(bl.InputError, match="no encoding 'klingon'"):
        decode(b"a", "klingon")


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "disk full")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full") as caught:
        write_atomically(tmp_path / "a", b"new")
    assert (caught.value.errno, caught.value.filename) == (errno.ENOSPC, str(tmp_path / "a"))
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
