"""The record of a run has a hash of every file that it read."""

from hashlib import sha256

from bayeslong.study.file_hashes import hash_files


def test_files_of_one_name_each_keep_their_hash(tmp_path):
    names = ["deaths/uk.csv", "exposures/uk.csv", "other/lives.csv"]
    for name in names:
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(name)
    keys = [*names[:2], "lives.csv"]
    hashes = [sha256(name.encode()).hexdigest() for name in names]
    assert hash_files(tmp_path / name for name in names) == dict(zip(keys, hashes, strict=True))
