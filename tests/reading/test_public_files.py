"""Files as their publishers give them, with the paper's test on their true values."""

import csv
import json
import shlex
import tarfile

import pytest

from support import EXTERNAL, external

TABLE = EXTERNAL / "public/expected.csv"
CASES = list(csv.DictReader(TABLE.read_text().splitlines())) if TABLE.exists() else [{"file": ""}]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    with tarfile.open(external("public/files.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.mark.long
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_public_file_is_read_rightly(cli, folder, case):
    [file] = folder.rglob(case["file"])
    status, out, err = cli("monitor", file, *shlex.split(case["options"]), "--paper", "--json")
    if status == 2 and case["wanted"] == "right or refused":
        return
    assert status == 0, err
    result = json.loads(out)
    for key in ("n", "alarm_index", "change_index"):
        assert str(result[key] or "") == case[key]
