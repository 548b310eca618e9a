"""Where fits are saved: private files, files of crashed saves, URLs and stores."""

import os
import subprocess
import sys

import fsspec
import pytest
import zarr
from support import measles_fit

import xhhh4 as xh

both_formats = pytest.mark.parametrize("file", ["fit.nc", "fit.zarr"])


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
@pytest.mark.parametrize(
    ("file", "place"),
    [
        ("fit.nc", str),
        ("fit.zarr", str),
        ("fit.nc", "local://{}".format),
        ("fit", zarr.storage.LocalStore),
    ],
)
def test_saving_again_keeps_who_may_read(tmp_path, basic, file, place):
    def modes():
        return {(part.is_dir(), part.stat().st_mode & 0o777) for part in tmp_path.rglob("*")}

    basic.save(place(tmp_path / file))
    for part in tmp_path.rglob("*"):
        part.chmod(0o750 if part.is_dir() else 0o640)
    before = modes()
    measles_fit("poisson").save(place(tmp_path / file))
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


PLACES = {
    "netCDF URL": lambda folder: f"memory://{folder.name}/fit.nc",
    "zarr URL": lambda folder: f"memory://{folder.name}/fit.zarr/",
    "file URL": lambda folder: f"file://{folder}/fit.zarr",
    "mapper": lambda folder: fsspec.get_mapper(f"memory://{folder.name}"),
    "memory store": lambda folder: zarr.storage.MemoryStore(),
    "local store": lambda folder: zarr.storage.LocalStore(folder / "store"),
    "dict": lambda folder: {},
}


@pytest.mark.parametrize("kind", PLACES)
def test_a_fit_goes_to_urls_and_stores_and_back(tmp_path, kind):
    place = PLACES[kind](tmp_path)
    with pytest.raises(FileNotFoundError):
        xh.load_fit(place)
    for fit in map(measles_fit, ("ri", "basic")):
        fit.save(place)
        assert xh.load_fit(place).params.equals(fit.params)


def test_a_zip_store_and_options_for_a_url(tmp_path, basic):
    with zarr.storage.ZipStore(tmp_path / "fit.zip", mode="w") as store:
        basic.save(store)
        with pytest.raises(xh.DataError, match="cannot replace"):
            basic.save(store)
    with zarr.storage.ZipStore(tmp_path / "fit.zip") as store:
        assert xh.load_fit(store).loglik == basic.loglik
    basic.save("dir://fit.nc", storage_options={"path": str(tmp_path), "target_protocol": "file"})
    assert xh.load_fit(tmp_path / "fit.nc").loglik == basic.loglik
    with pytest.raises(xh.DataError, match="URL only"):
        basic.save(tmp_path / "fit.nc", storage_options={"anon": True})


class Failing(dict):
    """A store whose connection breaks after so many changes."""

    changes = 10**9

    def _count(self):
        self.changes -= 1
        if self.changes < 0:
            raise ConnectionError

    def __setitem__(self, key, value):
        self._count()
        super().__setitem__(key, value)

    def __delitem__(self, key):
        self._count()
        super().__delitem__(key)


def test_a_store_holds_the_old_fit_or_the_new_wherever_a_save_breaks(basic):
    new, before, fresh = measles_fit("poisson"), Failing(), {}
    basic.save(before)
    new.save(fresh)
    size = len(before)
    for changes in (size // 2, size + 1, size + size // 2, 2 * size + 3):
        store = Failing(before)
        store.changes = changes
        with pytest.raises(ConnectionError):
            new.save(store)
        assert xh.load_fit(store).loglik == (basic if changes < 2 * size else new).loglik
        store.changes = 10**9
        new.save(store)
        assert store.keys() == fresh.keys()


def test_a_store_with_other_data_is_neither_replaced_nor_read(measles, basic):
    store = zarr.storage.MemoryStore()
    measles[["pop"]].reset_coords(drop=True).to_zarr(store, zarr_format=2)
    with pytest.raises(xh.DataError, match="other data than a fit"):
        basic.save(store)
    with pytest.raises(xh.DataError, match="not a saved xhhh4 fit"):
        xh.load_fit(store)


@pytest.mark.parametrize("scheme", ["", "memory://"])
def test_a_group_beside_a_fit_is_not_deleted(tmp_path, basic, scheme):
    place = f"{scheme}{tmp_path}/study.zarr"
    basic.save(place)
    zarr.open_group(place, zarr_format=2).create_group("forecast")
    with pytest.raises(xh.DataError, match="also holds 'forecast'"):
        basic.save(place)


@pytest.mark.parametrize("other", ["README", "runs/a.zarr/observed/0.0"])
def test_other_files_in_a_local_store_are_not_deleted(tmp_path, basic, other):
    basic.save(zarr.storage.LocalStore(path := tmp_path / "new" / "folder" / "fit"))
    (path / other).parent.mkdir(parents=True, exist_ok=True)
    (path / other).write_text("kept")
    for place, message in ((path, "also holds"), (path / other, "is a file")):
        with pytest.raises(xh.DataError, match=message):
            basic.save(zarr.storage.LocalStore(place))
