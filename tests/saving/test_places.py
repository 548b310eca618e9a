"""Where fits are saved: private files, files of crashed saves, URLs and stores."""

import os
import subprocess
import sys

import pytest
from support import measles_fit

both_formats = pytest.mark.parametrize("file", ["fit.nc", "fit.zarr"])


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@both_formats
def test_saving_again_keeps_who_may_read(tmp_path, basic, file):
    def modes():
        return {(part.is_dir(), part.stat().st_mode & 0o777) for part in tmp_path.rglob("*")}

    basic.save(tmp_path / file)
    for part in tmp_path.rglob("*"):
        part.chmod(0o750 if part.is_dir() else 0o640)
    before = modes()
    measles_fit("poisson").save(tmp_path / file)
    assert modes() == before


@both_formats
def test_the_next_save_removes_the_draft_of_a_crash(tmp_path, basic, file):
    path = tmp_path / file
    basic.save(path)
    code = "import os, sys, xhhh4; f = xhhh4.load_fit(sys.argv[1]); "
    code += "os.replace = lambda *_: os._exit(9); f.save(sys.argv[1])"
    assert subprocess.run([sys.executable, "-c", code, path]).returncode == 9
    assert len(list(tmp_path.iterdir())) == 2
    elsewhere = [tmp_path / f".{file}.draft-0000000{k}-99999999-x" for k in range(2)]
    for folder in elsewhere:
        folder.mkdir()
    os.utime(elsewhere[0], (0, 0))
    basic.save(path)
    assert set(tmp_path.iterdir()) == {path, elsewhere[1]}
