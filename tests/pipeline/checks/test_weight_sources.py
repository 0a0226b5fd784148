"""--weights, and what records, cards and reports say of a run's initial weights."""

import hashlib
import http.server
import json
import threading

import pytest
import safetensors.torch
import torch

from hfpl_patch import Machine, Project, Request, Selection, UserError, WorkspaceWarning
from hfpl_patch.core.workspace import Workspace
from hfpl_patch.exported import card
from hfpl_patch.manifest import load
from hfpl_patch.pipeline.checks import weight_files, weight_sources
from hfpl_patch.pipeline.checks.weight_sources import source_of
from tests.core.test_download import CONTENT, server  # noqa: F401
from tests.support import cli
from tests.toy import statuses

COMMIT = "c0ffee" + "0" * 34
LAYER = {"weight": torch.ones(3, 2), "bias": torch.zeros(3)}


@pytest.fixture
def weighted(toy):
    """The toy starts from a published file with a checksum, and has a published score."""
    published = toy.workspace / "weights/start.pth"
    published.parent.mkdir(parents=True)
    torch.save(LAYER, published)
    checksum = hashlib.sha256(published.read_bytes()).hexdigest()[:8]
    entry = {"file": published.name, "about": "the layer", "source": "its page", "sha256_prefix": checksum}
    toy.project.content["weights"] = {"start": entry}
    toy.steps[0]["run"] += " {weights:start}"
    toy.pipeline["published"] = {"none": {"final": [77.7, 1, 1]}}
    toy.project.manifest()
    return toy


def rows_of(toy):
    toy.api().report()
    lines = (toy.workspace / "report/tables.md").read_text().splitlines()
    rows = [[cell.strip() for cell in line.split("|")] for line in lines if line.startswith("| toy")]
    return {(row[1], row[4], row[8]) for row in rows if row[3] == "J"}


def terms_of(toy, run):
    return " ".join(card._terms(run, toy.api().manifest))


@pytest.mark.slow
def test_other_weights_are_named_everywhere_and_never_stand_beside_the_papers(weighted, tmp_path):
    published = weighted.run(losses="none")
    assert published.initial_weights["start"].origin == "published"
    assert "the layer (its page, SHA-256" in terms_of(weighted, published)

    safetensors.torch.save_file({key: value + 1 for key, value in LAYER.items()}, tmp_path / "mine.safetensors")
    checksum = hashlib.sha256((tmp_path / "mine.safetensors").read_bytes()).hexdigest()
    run = weighted.run(losses="none", seed=2, weights={"start": tmp_path / "mine.safetensors"})
    expected = {"source": str(tmp_path / "mine.safetensors"), "sha256": checksum, "origin": "other"}
    assert json.loads(run.record.read_text())["initial_weights"] == {"start": expected}
    assert torch.load(run.output("weights-start"))["bias"].tolist() == [1, 1, 1]
    assert f"`mine.safetensors` (SHA-256 {checksum[:12]}) in place of `start`" in terms_of(weighted, run)
    assert "its page" not in terms_of(weighted, run)
    assert rows_of(weighted) == {
        ("toy x, voc", "1", "77.7"),
        (f"toy x, voc, start=mine.safetensors ({checksum[:8]})", "1", ""),
    }

    # The same file under another name is the same work, and the published one is recognised wherever it lies.
    renamed = (tmp_path / "mine.safetensors").rename(tmp_path / "renamed")
    assert statuses(weighted.run(losses="none", seed=2, weights={"start": renamed})) == ["cached"] * 4
    again = weighted.run(losses="none", weights={"start": weighted.workspace / "weights/start.pth"})
    assert (statuses(again), again.initial_weights["start"].origin) == (["cached"] * 4, "published")


@pytest.mark.slow
@pytest.mark.parametrize("release", ["this", "0.3"])
def test_a_file_that_was_copied_in_by_hand_is_not_taken_for_the_published_one(weighted, release):
    torch.save(LAYER | {"bias": torch.ones(3)}, weighted.workspace / "weights/start.pth")
    with pytest.warns(WorkspaceWarning, match="is not the published file"):
        run = weighted.run(losses="none")
    if release == "0.3":  # whose records did not name the weights
        content = json.loads(run.record.read_text())
        run.record.write_text(json.dumps({key: value for key, value in content.items() if "weights" not in key}))
        (run,) = weighted.api().runs()
    assert "cannot be compared with the paper's" in terms_of(weighted, run)
    assert {(count, paper) for _, count, paper in rows_of(weighted)} == {("0", "77.7"), ("1", "")}
    summary = weighted.api().preview("toy", Selection(seeds=1), machine=Machine(runtime="local", gpus="none"))
    assert (summary.runs[0].scores.J, summary.runs[0].published) == (100, None)


@pytest.mark.parametrize(
    ("given", "content", "message"),
    [
        ("absent.pth", None, r"absent.pth is missing. Give --weights start= a file, or a model"),
        ("page.pth", b"<!DOCTYPE html>", "is a web page"),
        ("cut.safetensors", safetensors.torch.save(LAYER)[:-4], "is not a whole safetensors file"),
    ],
)
def test_a_bad_file_is_refused_before_any_step(weighted, tmp_path, given, content, message):
    if content:
        (tmp_path / given).write_bytes(content)
    with pytest.raises(UserError, match=message):
        weighted.run(weights={"start": tmp_path / given})
    assert not (weighted.workspace / "steps").exists()


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"resnet50": "a.pth"}, "this run of seam has no such weights. It uses resnet38."),
        ({"resnet38": "hf:resnet"}, "Write it as hf:OWNER/MODEL"),
        ({"resnet38": "hf:a/b@../c"}, "Write it as hf:OWNER/MODEL"),
        ({"resnet38": ""}, "needs a file"),
    ],
)
def test_a_wrong_name_or_source_is_refused(tmp_path, weights, message):
    with pytest.raises(UserError, match=message):
        Project(tmp_path).plan(Request("seam", weights=weights))


def test_a_table_gives_the_weights_to_the_runs_that_have_them(tmp_path):
    machine = Machine(runtime="local", gpus="none")
    summary = Project(tmp_path).preview("cam", Selection(seeds=1, weights={"deit": "hf:a/b"}), machine=machine)
    assert {run["baseline"] for run in summary.runs if run["weights"]} == {"mctformer"}
    assert {run["baseline"] for run in summary.runs if run.published is None} == {"mctformer"}
    with pytest.raises(UserError, match="no chosen run of coco has such weights"):
        Project(tmp_path).preview("coco", Selection(weights={"deit": "hf:a/b"}), machine=machine)


def test_weights_that_do_not_fit_lites_backbone_are_refused(tmp_path):
    torch.save(LAYER, tmp_path / "layer.pth")
    name = "efficientnet-lite0"
    with pytest.raises(UserError, match=r"does not fit the network: _conv_stem.weight, "):
        weight_files.find(source_of(Workspace(tmp_path), name, load().weights[name], str(tmp_path / "layer.pth")))


def test_weights_add_points_to_the_option(tmp_path):
    error = cli("weights", "add", "resnet50", "hf:timm/resnet50.a1_in1k", "--workspace", tmp_path, status=1).stderr
    assert "--weights resnet50=hf:timm/resnet50.a1_in1k" in error


def test_a_file_on_google_drive_is_fetched_by_its_id_or_else_left_to_a_browser(server, tmp_path, monkeypatch):  # noqa: F811
    monkeypatch.setattr(weight_sources, "DRIVE_FILE", server.url + "?id={}")
    entry, server.kind = load().weights["voc-resnet38"], "text/html"
    with pytest.raises(UserError, match=r"Google Drive did not give.*weights add voc-resnet38 FILE"):
        weight_files.fetch(Workspace(tmp_path), "voc-resnet38", entry)
    server.kind = "application/octet-stream"
    assert weight_files.fetch(Workspace(tmp_path), "voc-resnet38", entry).read_bytes() == CONTENT
    assert server.paths[-1].endswith("?id=1xESB7017zlZHqxEWuh1Rb89UhjTGIKOA")


class HubHandler(http.server.BaseHTTPRequestHandler):
    """Answers as the hub does for the one file `server.name`."""

    def do_HEAD(self):
        hub = self.server
        hub.tokens.add(self.headers.get("Authorization"))
        is_refused = hub.is_private and not self.headers.get("Authorization")
        self.send_response(401 if is_refused else hub.status if self.path.endswith(hub.name) else 404)
        self.send_header("X-Repo-Commit", COMMIT)
        self.send_header("ETag", f'"{hub.checksum}"')
        self.send_header("Content-Length", str(len(hub.content)))
        self.end_headers()

    def do_GET(self):
        self.do_HEAD()
        self.wfile.write(self.server.content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def own_hub(tmp_path):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), HubHandler) as hub:
        content = safetensors.torch.save(LAYER)
        vars(hub).update(content=content, checksum=hashlib.sha256(content).hexdigest(), name="model.safetensors")
        vars(hub).update(status=200, is_private=False, tokens=set())
        hub.environment = {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "HF_HOME": str(tmp_path / "hf")}
        hub.environment |= {"HF_HUB_CACHE": str(tmp_path / "hf/hub"), "HF_TOKEN": "secret", "HF_HUB_OFFLINE": "0"}
        threading.Thread(target=hub.serve_forever, args=(0.01,)).start()
        yield hub
        hub.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "is_private"), [("model.safetensors", False), ("pytorch_model.bin", True)])
def test_a_model_is_recorded_with_its_commit_and_then_needs_no_hub(weighted, own_hub, name, is_private):
    own_hub.name, own_hub.is_private = name, is_private
    run = json.loads(weighted.cli("run", "--weights=start=hf:a/b", "--json", **own_hub.environment))
    assert run["initial_weights"]["start"]["source"] == f"hf:a/b@{COMMIT}"
    assert ("Bearer secret" in own_hub.tokens) == is_private
    own_hub.tokens.clear()
    again = json.loads(weighted.cli("run", "--weights=start=hf:a/b", "--json", **own_hub.environment))
    assert ({step["status"] for step in again["steps"]}, again["record"]) == ({"cached"}, run["record"])
    assert own_hub.tokens == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"checksum": "0" * 64}, "does not have the checksum that the hub states"),
        ({"status": 404}, "has neither model.safetensors nor pytorch_model.bin"),
        ({"status": 403}, "is private or gated"),
        ({"status": 400}, "cannot download hf:a/b@main"),
    ],
)
def test_a_failure_of_the_hub_is_one_error(weighted, own_hub, fault, message):
    vars(own_hub).update(fault)
    printed = weighted.cli("run", "--weights=start=hf:a/b", status=1, **own_hub.environment)
    assert message in printed
    assert "Traceback" not in printed
    assert not (weighted.workspace / "weights/hub").exists()
