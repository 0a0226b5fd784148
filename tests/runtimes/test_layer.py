"""A repository's own packages."""

import importlib.metadata
import zipfile

import pytest

from hfpl_patch import UserError
from hfpl_patch.runtimes.apptainer import ApptainerRuntime
from hfpl_patch.runtimes.image import Image
from hfpl_patch.runtimes.layer import with_packages
from tests.toy import SCRIPT, statuses


def write_wheel(folder):
    about = "small_table-1.2.dist-info"
    with zipfile.ZipFile(folder / "small_table-1.2-py3-none-any.whl", "w") as wheel:
        wheel.writestr("smalltable.py", "")
        wheel.writestr(f"{about}/METADATA", "Metadata-Version: 2.1\nName: small-table\nVersion: 1.2\n")
        wheel.writestr(f"{about}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{about}/RECORD", "")


@pytest.mark.slow
def test_packages_go_on_top_of_the_image_for_their_repository_alone(toy, engine, image, tmp_path):
    toy.runtime, machine, before = "docker", {"wheelhouse": tmp_path}, image.find(engine)
    toy.run(until="first")
    toy.project.commit("other", {"go.py": b"import smalltable" + SCRIPT})
    toy.steps[1]["repository"] = "other"
    other = toy.project.content["repositories"]["other"]
    other["modules"] = ["numpy", "smalltable"]
    with pytest.raises(UserError, match=r"the image lacks smalltable, which other imports\. List the package"):
        toy.run(machine)
    other["packages"] = ["Small-Table==1.2"]
    with pytest.raises(UserError, match=r"has no wheel of Small-Table==1\.2"):
        toy.run(machine)
    write_wheel(tmp_path)
    try:
        assert statuses(toy.run(machine)) == ["cached", "done", "done"]
        assert image.find(engine) == before
    finally:
        engine.images.remove(with_packages(image, other["packages"]).tag)


def test_the_local_runtime_wants_the_pinned_version_and_a_new_pin_repeats_the_steps(toy):
    toy.run(until="first")
    repository = toy.project.content["repositories"]["toy"]
    repository["packages"] = ["pytest==1.0"]
    with pytest.raises(UserError, match=r"lacks pytest==1\.0\. Run `.* -m pip install --no-deps pytest==1\.0`"):
        toy.check()
    repository["packages"] = [f"pytest=={importlib.metadata.version('pytest')}"]
    assert statuses(toy.run(until="first")) == ["done"]
    repository["packages"] = ["pytest"]
    with pytest.raises(UserError, match="packages"):
        toy.check()


def test_a_module_on_pythonpath_does_not_pass_since_no_step_would_find_it(toy, tmp_path, monkeypatch):
    (tmp_path / "smalltable.py").touch()
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    toy.project.content["repositories"]["toy"]["modules"] = ["smalltable"]
    with pytest.raises(UserError, match=r"lacks smalltable\..*PYTHONPATH does not reach the steps"):
        toy.check()


def test_apptainer_has_a_file_of_its_own_for_them_and_names_its_export(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda name: name)
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none.sock")
    plain = ApptainerRuntime(Image(), tmp_path)
    plain.sif.touch()
    with pytest.raises(UserError, match="image export DIR --stack modern --package a==1 --package b==2`"):
        plain.with_packages(("b==2", "a==1")).is_ready([])
