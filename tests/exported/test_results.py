"""A folder of predictions knows the model and the photo of each mask, and keeps what the user has corrected."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from pycocotools.coco import COCO

from hfpl_patch import Model, UserError, WorkspaceWarning, predict
from hfpl_patch.exported.review import items
from hfpl_patch.pictures import colours
from hfpl_patch.readers import photos
from hfpl_patch.readers.palette import PALETTE
from tests.exported.test_review import DESCRIPTION, rows, save
from tests.support import ROOT, cli, snapshot


def make_model(network, folder, **changes):
    """A further field at the end of an ONNX file, its description, makes it another one."""
    folder.mkdir()
    (folder / "model.onnx").write_bytes(
        network.read_bytes() + b"\x32" + bytes([len(folder.name)]) + folder.name.encode()
    )
    (folder / "model.json").write_text(json.dumps(DESCRIPTION | {"run": folder.name} | changes))
    return folder


@pytest.fixture
def first(network, tmp_path):
    return make_model(network, tmp_path / "first")


def test_a_second_model_is_refused_and_with_overwrite_each_mask_names_its_own(first, network, tmp_path):
    second, out = make_model(network, tmp_path / "second"), tmp_path / "out"
    a, b = save(tmp_path / "in/a.png", 8), save(tmp_path / "in/b.png", 16)
    predict(first, a, out)
    before = snapshot(out)
    for photo in (a, b):
        with pytest.raises(UserError, match=r"1 masks of another model, first \("):
            predict(second, photo, out)
    assert snapshot(out) == before
    with pytest.warns(WorkspaceWarning, match="masks of 2 models"):
        predict(second, b, out, overwrite=True)
    assert [row["model"].split()[0] for row in rows(out).values()] == ["first", "second"]


def test_a_new_photo_at_the_same_path_is_refused(first, tmp_path):
    predict(first, save(tmp_path / "card/1.png", 8), tmp_path / "out")
    with pytest.raises(UserError, match=r"other photos under the same names: 1\.png.*--overwrite"):
        predict(first, save(tmp_path / "card/1.png", 16), tmp_path / "out")


@pytest.mark.parametrize("saved", ["P", "RGB", "black and white"])
def test_a_corrected_mask_is_kept_blocks_nothing_and_reaches_the_table_and_the_formats(first, tmp_path, saved):
    a, out = save(tmp_path / "in/a.png", 8), tmp_path / "out"
    predict(first, a, out)
    mask = Image.open(out / "masks/a.png").copy()
    mask.paste(1, (0, 0, 40, 80))
    (mask.convert(saved) if len(saved) < 4 else Image.fromarray(np.asarray(mask) * 255)).save(out / "masks/a.png")
    shutil.copy(out / "masks/a.png", out / "masks/a copy.png")
    corrected = (out / "masks/a.png").read_bytes()
    predict(first, save(tmp_path / "in/b.png", 16), out)
    assert [(row["area"], row["corrected"]) for row in rows(out).values()] == [("0.5", "yes"), ("0.2", "")]
    result = predict(first, tmp_path / "in", out, formats="coco", overwrite=True)
    assert (result.corrected, (out / "masks/a.png").read_bytes()) == ([out / "masks/a.png"], corrected)
    assert [one["area"] for one in COCO(out / "coco/polygons.json").anns.values()] == [40 * 80, 16 * 80]
    with pytest.raises(UserError, match="They have been corrected, so they stay"):
        predict(first, save(tmp_path / "in/a.png", 24), out, overwrite=True)


def test_a_command_that_takes_a_name_meanwhile_does_not_lose_its_mask(first, tmp_path, monkeypatch):
    theirs, ours, read = save(tmp_path / "a/1.png", 8), save(tmp_path / "b/1.png", 16), photos.read

    def while_another_command_runs(*arguments):
        monkeypatch.setattr(photos, "read", read)
        predict(first, theirs, tmp_path / "out")
        return read(*arguments)

    monkeypatch.setattr(photos, "read", while_another_command_runs)
    with pytest.raises(UserError, match="other photos under the same names"):
        predict(first, ours, tmp_path / "out")
    assert rows(tmp_path / "out")["1.png"]["area"] == "0.1"


def test_photos_whose_names_differ_only_in_suffixes_or_case_get_a_mask_each():
    names = ["x.jpg", "x.png", "x.jpg.png", "x.jpg.png.png", "X.JPG", "y.jpg"]
    stems = photos.stems(names)
    assert (len({stem.casefold() for stem in stems.values()}), stems["y.jpg"]) == (len(names), "y")


def test_a_long_name_a_renamed_background_and_an_empty_list_of_classes_stop_nothing(network, tmp_path):
    model = make_model(network, tmp_path / "model", class_names=["Hintergrund", "hell"])
    (tmp_path / "out").mkdir()
    (tmp_path / "out/classes.txt").touch()  # as a full disk once left it
    for name in ("猫" * 83, "b"):
        predict(model, save(tmp_path / f"in/{name}.png", 8), tmp_path / "out")
    assert (tmp_path / "out/classes.txt").read_text() == "background\nhell\n"
    assert len(rows(tmp_path / "out")) == 2


def test_an_empty_mask_has_the_most_doubt_if_every_training_photo_had_a_class(network, tmp_path):
    predict(make_model(network, tmp_path / "m", always_has_a_class=True), save(tmp_path / "in/a.png"), tmp_path / "out")
    assert rows(tmp_path / "out")["a.png"]["doubt"] == "1.0000"


@pytest.mark.parametrize(
    ("side", "options", "remark"),
    [
        (900, {}, "--tile --size 322"),
        (900, {"tile": True}, None),
        (900, {"tile": True, "size": 72}, "--size 322 fits"),
        (100, {}, "under half"),
        (500, {}, None),
    ],
)
def test_a_photo_at_another_scale_gets_a_warning(network, tmp_path, recwarn, side, options, remark):
    model = make_model(network, tmp_path / "model", photo_sides=[300, 322, 340], longest_side=500)
    Image.new("RGB", (side, 80)).save(tmp_path / "a.png")
    predict(model, tmp_path / "a.png", tmp_path / "out", **options)
    said = [str(warning.message) for warning in recwarn if warning.category is WorkspaceWarning]
    assert [remark in text for text in said] == [True] * bool(remark)


def test_nodata_is_void_and_the_mask_keeps_its_place(first, tmp_path):
    values = np.tile(np.linspace(0, 1, 80, dtype=np.float32), (80, 1))
    values[:10] = -9999
    tags = [(33550, "d", 3, (2, 2, 0)), (33922, "d", 6, (0, 0, 0, 1000, 5000, 0)), (42113, "s", 0, "-9999")]
    tifffile.imwrite(tmp_path / "a.tif", values, extratags=tags)
    predict(first, tmp_path / "a.tif", tmp_path / "out")
    mask = np.asarray(Image.open(tmp_path / "out/masks/a.png"))
    assert (set(mask[:10].ravel()), mask[40, 5], mask[40, 75]) == ({255}, 0, 1)
    assert list(map(float, (tmp_path / "out/masks/a.pgw").read_text().split())) == [2, 0, 0, -2, 1001, 4999]


def test_the_layers_of_an_earlier_release_get_the_colours_of_the_legend(first, tmp_path):
    out = tmp_path / "out"
    predict(first, save(tmp_path / "in/a.png", 40), out)
    (item,) = items.others(out, ())
    items.save_layer(out, item.model_copy(update={"colours": 1, "model": None}), np.ones((80, 80), np.uint8))
    with pytest.warns(WorkspaceWarning, match="earlier release"):
        predict(first, save(tmp_path / "in/b.png"), out)
    assert items.read(out, item.key).colours == items.COLOURS
    assert Image.open(items.layer_of(out, item)).convert("RGBA").getpixel((9, 9)) == (*colours.COLOURS[1], 140)


def test_the_first_twenty_colours_stay_apart_with_red_green_colour_blindness():
    def least_distance(palette):
        seen = colours.as_seen(palette)
        return min(np.linalg.norm(seen[:, a] - seen[:, b], axis=1).min() for a in range(len(palette)) for b in range(a))

    assert least_distance(colours.COLOURS[1:7]) > 60
    assert least_distance(colours.COLOURS[1:21]) > 30 > least_distance(PALETTE[1:21])


def test_a_model_gives_the_masks_of_predict_for_any_kind_of_image(first, tmp_path):
    pixels = np.random.default_rng(0).integers(0, 256, (5, 7, 3), np.uint8)
    photo = Image.fromarray(pixels).resize((210, 150))
    photo.save(tmp_path / "a.png")
    expected = np.asarray(Image.open(predict(first, tmp_path / "a.png", tmp_path / "out").masks[tmp_path / "a.png"]))
    model, array = Model(first), np.asarray(photo)
    shutil.rmtree(first)  # it has been loaded once
    for image in (
        photo,
        photo.convert("RGBA"),
        array,
        array / 255,
        array.astype(int),
        array[..., 0],
        array.astype(np.uint16) << 8,
    ):
        assert np.array_equal(model(image), expected)
    for image, cause in (
        (array.transpose(2, 0, 1), "channels last"),
        (array * 1.0, "floats in 0..1"),
        ("a.png", "`predict`"),
    ):
        with pytest.raises(UserError, match=cause):
            model(image)


def test_measure_counts_objects_and_areas_in_the_users_units(tmp_path):
    mask = np.zeros((20, 50), np.uint8)
    mask[:4, :5], mask[4, 5], mask[10:12, 10:20], mask[15, 30], mask[:, 40:] = 1, 1, 1, 2, 255
    (tmp_path / "masks/day 1").mkdir(parents=True)
    Image.fromarray(PALETTE[mask]).save(tmp_path / "masks/day 1/a.png")
    Image.fromarray(mask * 0).save(tmp_path / "masks/b.png")
    found = json.loads(cli("measure", tmp_path / "masks", "--json").stdout)["rows"]
    assert [tuple(row.values())[:4] for row in found[2:]] == [
        ("day 1/a", "class 1", 2, 41),
        ("day 1/a", "class 2", 1, 1),
    ]
    (tmp_path / "classes.txt").write_text("cell\nspeck\n")
    options = ["--pixel-size", "0.5um", "--min-pixels", 2, "--output", tmp_path / "areas.csv"]
    cli("measure", tmp_path, *options)
    lines = (tmp_path / "areas.csv").read_text("utf-8-sig").splitlines()
    assert lines[1::2] == ["b,cell,0,0,0,0,um²", "day 1/a,cell,2,41,10.25,0.05125,um²"]
    assert lines[4] == "day 1/a,speck,0,0,0,0,um²"
    assert "not a table that" in cli("measure", tmp_path, "--output", tmp_path / "classes.txt", status=1).stderr
    assert "such as 0.5um" in cli("measure", tmp_path, "--pixel-size", "0.5", status=1).stderr
    scores = json.loads(cli("eval", tmp_path / "masks", tmp_path / "masks", "--json").stdout)
    assert scores["area_per_class"] == [1, 1, 1]


@pytest.mark.slow
def test_predict_works_in_its_own_small_install(first, tmp_path):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    for words in (["-r", ROOT / "light/predict.txt"], ["--no-deps", ROOT]):
        subprocess.run([tmp_path / "venv/bin/pip", "install", "-q", "--no-compile", *words], check=True)
    assert sum(file.lstat().st_size for file in (tmp_path / "venv").rglob("*")) < 500e6
    assert list(tmp_path.glob("venv/lib/*/site-packages/torch")) == []
    save(tmp_path / "in/a.png", 8)
    script = """
    venv/bin/hfpl-patch predict first in --output out --format coco --format yolo --format voc
    venv/bin/hfpl-patch measure out && venv/bin/hfpl-patch eval out/masks out/voc/SegmentationClass
    venv/bin/python -c "import hfpl_patch, numpy; print(hfpl_patch.Model('first')(numpy.ones((80, 80))).sum())"
    """
    printed = subprocess.check_output(["env", "-u", "PYTHONPATH", "sh", "-ec", script], cwd=tmp_path, text=True)
    assert printed.endswith("6400\n")
    shutil.rmtree(tmp_path / "venv")
