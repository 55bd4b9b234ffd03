import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import PIL.Image
import pytest
import skimage.data

from skdiffusion import datasets
from skdiffusion.datasets import _named

USED_FOR_TRAINING = {"astronaut", "coffee", "motorcycle", "immunohistochemistry"}


def test_builtin_sets_need_no_network(monkeypatch):
    monkeypatch.delattr(socket, "socket")
    grey, colour = datasets.load("builtin"), datasets.load("Builtin-Color")
    assert {(image.ndim, image.dtype.name) for image in grey.clean} == {(2, "uint8")}
    assert {(image.shape[2], image.dtype.name) for image in colour.clean} == {(3, "uint8")}
    np.testing.assert_array_equal(grey.clean[grey.names.index("camera")], skimage.data.camera())
    cat = np.asarray(PIL.Image.fromarray(skimage.data.chelsea()).convert("L"))
    np.testing.assert_allclose(grey.clean[grey.names.index("chelsea")], cat, atol=1)
    every = datasets.load("builtin-all")
    assert (len(grey), len(colour), len(every)) == (8, 6, 19)
    assert {(image.ndim, image.dtype.name) for image in every.clean} == {(2, "uint8")}
    for data in (grey, colour, every):
        assert set(data.names) - set(datasets.BUILTIN_TEST) == USED_FOR_TRAINING
        assert "scikit-image" in data.credit


def test_the_registry_lists_every_set_in_full():
    counts = {name: len(_named._registry(name)) for name in _named.NAMED_SETS}
    assert counts == {
        "set12": 12,
        "bsd68": 68,
        "cbsd68": 68,
        "train400": 400,
        "cc15": 30,
        "fmd": 96,
    }


def test_the_two_sides_of_fmd_come_from_two_folders():
    remote = _named.NAMED_SETS["fmd"].remote_path
    assert remote(Path("Confocal_FISH_1_noisy.png")).endswith("FMD_testset/raw/Confocal_FISH_1.png")
    assert remote(Path("Confocal_FISH_1_ref.png")).endswith("FMD_testset/gt/Confocal_FISH_1.png")


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback stand-in for the host of cc15, with three tiny pairs."""
    folder = tmp_path / "www" / _named.NAMED_SETS["cc15"].location
    folder.mkdir(parents=True)
    names = [f"{scene}_{end}.png" for scene in "abc" for end in ("mean", "real")]
    for value, name in enumerate(names):
        PIL.Image.new("L", (3, 3), value).save(folder / name)
    hashes = {name: hashlib.sha256((folder / name).read_bytes()).hexdigest() for name in names}
    requests = []

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path.rpartition("/")[2])

    with HTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "www")) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(_named, "_HOST", f"http://127.0.0.1:{http.server_port}")
        monkeypatch.setattr(_named, "_registry", lambda name: hashes)
        monkeypatch.setattr(_named, "_cache", lambda: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("SKDIFFUSION_DATA", raising=False)
        yield SimpleNamespace(folder=folder, requests=requests, cache=tmp_path / "cache" / "cc15")
        http.shutdown()


def test_only_what_is_wanted_and_missing_is_downloaded(server):
    assert datasets.load("cc15", limit=1).names == ["a"]
    assert server.requests == ["a_mean.png", "a_real.png"]
    data = datasets.load("CC15")
    assert len(server.requests) == 6
    assert [image[0, 0] for image in data.clean + data.noisy] == [0, 2, 4, 1, 3, 5]
    assert "Nam" in data.credit
    (server.cache / "b_real.png").write_bytes(b"damaged")
    assert datasets.load("cc15").noisy[1][0, 0] == 3
    assert server.requests[6:] == ["b_real.png"]


def test_a_download_with_the_wrong_hash_is_discarded(server):
    PIL.Image.new("L", (3, 3), 99).save(server.folder / "a_mean.png")
    with pytest.raises(OSError, match="hash"):
        datasets.load("cc15")
    assert list(server.cache.iterdir()) == []


def test_a_failed_download_names_the_way_out(server):
    (server.folder / "a_mean.png").unlink()
    with pytest.raises(OSError, match=r"404.*SKDIFFUSION_DATA"):
        datasets.load("cc15")


def test_a_local_copy_is_preferred_and_checked(server, tmp_path, monkeypatch):
    monkeypatch.setenv("SKDIFFUSION_DATA", str(tmp_path / "data"))
    with pytest.raises(FileNotFoundError, match="SKDIFFUSION_DATA"):
        datasets.load("cc15")
    (tmp_path / "data").mkdir()
    local = server.folder.rename(tmp_path / "data" / "CC15")
    assert datasets.load("cc15").names == ["a", "b", "c"]
    PIL.Image.new("L", (3, 3), 99).save(local / "a_mean.png")
    with pytest.warns(UserWarning, match="not exactly the published cc15"):
        datasets.load("cc15")
    assert server.requests == []
