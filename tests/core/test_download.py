import hashlib
import http.server
import io
import os
import subprocess
import sys
import tarfile
import threading
import zipfile

import pytest

from hfpl_patch.core.download import download, extract
from hfpl_patch.core.errors import UserError, WorkspaceWarning
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.datasets.voc import ARCHIVE_MD5
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.checks import weight_files
from tests.support import cli

CONTENT = bytes(range(256)) * 2000


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.ranges else 0
        server.starts.append(start)
        server.paths.append(self.path)
        if server.errors or "gone" in self.path:
            return self.send_error(server.errors.pop() if server.errors else 404)
        self.send_response(206 if start else 200)
        self.send_header("Content-Type", server.kind)
        self.send_header("Content-Length", str(len(server.content) - start))
        self.end_headers()
        self.wfile.write(server.content[start:][: server.cuts.pop() if server.cuts else None])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("hfpl_patch.core.download.PAUSE", 0)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        vars(server).update(content=CONTENT, kind="application/octet-stream", ranges=True, cuts=[], starts=[])
        server.errors, server.paths = [], []
        server.url = f"http://127.0.0.1:{server.server_port}/file.bin"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("ranges", [True, False])
def test_a_broken_download_resumes_in_the_next_command(server, tmp_path, ranges):
    server.ranges, server.cuts = ranges, [100_000] * 3
    with pytest.raises(UserError, match="Repeat the command to resume"):
        download(server.url, tmp_path)
    assert not (tmp_path / "file.bin").exists()
    assert download(server.url, tmp_path).read_bytes() == CONTENT
    assert (server.starts[-1] > 100_000) == ranges


def test_the_first_checksum_is_recorded_and_then_enforced(server, tmp_path):
    path = download(server.url, tmp_path)
    download(server.url, tmp_path)
    assert len(server.starts) == 1
    path.write_bytes(b"damaged")
    with pytest.warns(WorkspaceWarning, match="The old file is kept as"):
        assert download(server.url, tmp_path).read_bytes() == CONTENT
    path.unlink()
    server.content = b"other"
    with pytest.raises(UserError, match="differs from its first download"):
        download(server.url, tmp_path)


def test_a_publishers_checksum_is_enforced(server, tmp_path):
    with pytest.raises(UserError, match="its publisher states 00000000"):
        download(server.url, tmp_path, "00000000")
    assert download(server.url, tmp_path, hashlib.sha256(CONTENT).hexdigest()[:8]).exists()


def test_a_web_page_is_not_a_download(server, tmp_path):
    server.kind = "text/html; charset=utf-8"
    with pytest.raises(UserError, match="gave a web page"):
        download(server.url, tmp_path)


def pack(path, name):
    if path.suffix == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr(name, b"")
    else:
        with tarfile.open(path, "w") as archive:
            archive.addfile(tarfile.TarInfo(name), io.BytesIO())
    return path


@pytest.mark.parametrize("suffix", [".zip", ".tar"])
def test_archives_stay_in_their_folder(tmp_path, suffix):
    extract(pack(tmp_path / f"good{suffix}", "top/file"), tmp_path / "out")
    with pytest.raises(UserError, match="cannot be unpacked safely"):
        extract(pack(tmp_path / f"bad{suffix}", "../../escaped"), tmp_path / "out")
    assert sorted(path.name for path in tmp_path.rglob("*")) == [f"bad{suffix}", "file", f"good{suffix}", "out", "top"]


def test_a_published_md5_is_enforced_on_an_earlier_download_too(server, tmp_path):
    published = hashlib.md5(CONTENT).hexdigest()
    server.content = b"damaged"
    download(server.url, tmp_path)
    with pytest.raises(UserError, match=f"the published one is {published}"):
        download(server.url, tmp_path, md5=published)
    server.content = CONTENT
    with pytest.warns(WorkspaceWarning, match="could not be verified"):
        assert download(server.url, tmp_path, md5=published).read_bytes() == CONTENT


@pytest.mark.parametrize(
    "checksum", [{"md5": hashlib.md5(CONTENT).hexdigest()}, {"sha256_prefix": hashlib.sha256(CONTENT).hexdigest()[:8]}]
)
def test_a_file_that_the_user_has_fetched_is_kept_if_its_checksum_matches(server, tmp_path, checksum):
    (tmp_path / "file.bin").write_bytes(CONTENT)
    assert download(server.url, tmp_path, **checksum).read_bytes() == CONTENT
    assert server.paths == []


def test_a_file_that_cannot_be_verified_survives_a_failed_download(server, tmp_path):
    (tmp_path / "file.bin").write_bytes(b"the user's")
    server.errors = [503] * 3
    with pytest.raises(UserError, match=r"503.*save it as"):
        download(server.url, tmp_path)
    assert (tmp_path / "file.bin").read_bytes() == b"the user's"


def test_a_passing_error_is_tried_again_and_a_lasting_one_leads_to_the_mirror(server, tmp_path):
    server.errors = [503, 429]
    assert download(server.url, tmp_path / "a").read_bytes() == CONTENT
    server.paths.clear()
    gone = server.url.replace("file.bin", "gone/file.bin")
    assert download(gone, tmp_path / "b", mirrors=[server.url]).read_bytes() == CONTENT
    assert server.paths == ["/gone/file.bin", "/file.bin"]


def test_every_bundled_archive_has_a_checksum():
    for lists in load().lists.values():
        names = {url.rpartition("/")[2] for url in lists.archives}
        assert lists.mirrors.keys() <= names <= (ARCHIVE_MD5 | lists.md5).keys()


def download_voc(url, workspace, python=sys.executable):
    """Run `data download voc` with the archive at `url`. Another Python borrows this one's packages."""
    code = f"""
from hfpl_patch.cli import assets, main
from hfpl_patch.manifest import load
manifest = load()
manifest.lists["voc"].archives[:] = [{url!r}]
manifest.lists["voc"].mirrors.clear()
assets.open_manifest = lambda *_: manifest
main()
"""
    command = [python, "-c", code, "data", "download", "voc", "--workspace", workspace]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_vocs_archive_must_be_the_published_one(server, tmp_path):
    server.content = pack(tmp_path / "a.tar", "VOCdevkit/file").read_bytes()
    name = load().lists["voc"].archives[0].rpartition("/")[2]
    result = download_voc(server.url.replace("file.bin", name), tmp_path / "w")
    assert "the published one is 6cd6e144f989b92b3379bac3b3de84fd" in result.stderr
    assert not (tmp_path / "w/datasets/voc/VOCdevkit").exists()


def test_data_is_unpacked_by_a_python_without_tar_filters(server, tmp_path):
    """Debian 12 has such a one."""
    python = "/usr/bin/python3"
    question = "import sys, tarfile; print(sys.version_info[:2], hasattr(tarfile, 'data_filter'))"
    answer = subprocess.getoutput(f'{python} -c "{question}"')
    if answer != f"{sys.version_info[:2]} False":
        pytest.skip(f"{python} is of another version than this Python, or has tar filters")
    server.content = pack(tmp_path / "a.tar", "VOCdevkit/file").read_bytes()
    result = download_voc(server.url, tmp_path / "w", python)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "w/datasets/voc/VOCdevkit/file").is_file()


def tar_of(path, **fields):
    member = tarfile.TarInfo()
    for name, value in fields.items():
        setattr(member, name, value)
    with tarfile.open(path, "w") as archive:
        archive.addfile(member, io.BytesIO(CONTENT))
    return path


@pytest.fixture(params=["this Python", "without filters"])
def any_python(request, monkeypatch):
    if request.param == "without filters":
        monkeypatch.delattr(tarfile, "data_filter", raising=False)


@pytest.mark.usefixtures("any_python")
def test_a_tar_gives_its_content_but_no_privileges(tmp_path):
    extract(tar_of(tmp_path / "a.tar", name="./top/file", size=len(CONTENT), mode=0o4755, uid=4321), tmp_path / "out")
    file = tmp_path / "out/top/file"
    assert (file.read_bytes(), file.stat().st_uid, file.stat().st_mode & 0o7000) == (CONTENT, os.getuid(), 0)


@pytest.mark.usefixtures("any_python")
@pytest.mark.parametrize(
    "fields",
    [
        {"name": "../escaped"},
        {"name": "link", "type": tarfile.SYMTYPE, "linkname": "../.."},
        {"name": "link", "type": tarfile.LNKTYPE, "linkname": "../../a.tar"},
        {"name": "pipe", "type": tarfile.FIFOTYPE},
    ],
)
def test_a_tar_cannot_reach_outside(tmp_path, fields):
    with pytest.raises(UserError, match="cannot be unpacked safely"):
        extract(tar_of(tmp_path / "a.tar", **fields), tmp_path / "out")
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["a.tar", "out"]


@pytest.mark.usefixtures("any_python")
def test_a_truncated_tar_leaves_nothing(tmp_path):
    archive = tar_of(tmp_path / "a.tar", name="top/file", size=len(CONTENT))
    os.truncate(archive, len(CONTENT) // 2)
    with pytest.raises(UserError, match="cannot be unpacked safely"):
        extract(archive, tmp_path / "out")
    assert list((tmp_path / "out").iterdir()) == []


def test_the_caffe_model_is_taken_out_of_its_archive(server, tmp_path):
    server.content = pack(tmp_path / "a.zip", "folder/init.caffemodel").read_bytes()
    entry = load().weights["resnet101-coco"].model_copy(update={"source": server.url.replace(".bin", ".zip")})
    assert weight_files.fetch(Workspace(tmp_path), "resnet101-coco", entry) == tmp_path / "weights/init.caffemodel"


@pytest.mark.slow
def test_weights_from_a_share_page_are_added_by_hand(tmp_path):
    def run(*arguments, status=0):
        result = cli("weights", *arguments, "--workspace", tmp_path, status=status)
        return result.stdout + result.stderr

    file = tmp_path / "my file"
    assert "drive.google.com" in run("download", "seam", status=1)
    file.write_bytes(b"<!DOCTYPE html>")
    assert "is a web page" in run("add", "resnet38", file, status=1)
    file.write_bytes(CONTENT)
    assert "its publisher states" in run("add", "resnet50", file, status=1)
    stand_in = tmp_path / "steps/weights-resnet38-0/work" / load().weights["resnet38"].file
    stand_in.parent.mkdir(parents=True)
    stand_in.write_bytes(CONTENT)
    assert "random stand-in" in run("add", "resnet38", file, status=1)
    stand_in.unlink()
    run("add", "resnet38", file)
    assert "present" in run("list", "seam")
    file.write_bytes(b"other")
    assert "exists and differs" in run("add", "resnet38", file, status=1)
