"""Masks, CAMs and lists as people have them give the score of the clean files."""

import gc
import io
import json
import pickle
import sys
import threading

import cv2
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as numpy_strategies
from PIL import Image
from typer.testing import CliRunner

from hfpl_patch.cli import app
from hfpl_patch.core.errors import UserError, WorkspaceWarning
from hfpl_patch.readers import arrays
from hfpl_patch.readers.lists import read_ids, read_names
from hfpl_patch.readers.masks import COCO_CATEGORIES
from hfpl_patch.readers.palette import PALETTE
from hfpl_patch.readers.pickles import Unreadable

NAMES = ["leaf", "leaf (2)", "x.v1"]
CLASSES = [(1, 8), (15,), (8, 12)]


def masks(shift=0):
    for classes in CLASSES:
        mask = np.zeros((40, 50), np.uint8)
        for index, label in enumerate(classes):
            mask[5 + 18 * index : 18 + 18 * index, 8 + shift : 35 + shift] = label
        yield mask


def write(folder, contents, save, suffix=".png", names=NAMES):
    folder.mkdir()
    for name, content in zip(names, contents, strict=True):
        save(content, folder / f"{name}{suffix}")
    return folder


def grey(mask, path):
    Image.fromarray(mask).save(path)


def with_palette(mask, palette=PALETTE):
    image = Image.fromarray(mask)
    image.putpalette(palette.tobytes())
    return image


def score(*arguments):
    return json.loads(CliRunner().invoke(app, ["eval", *map(str, arguments), "--json"], catch_exceptions=False).stdout)


def figures(*arguments):
    found = score(*arguments)
    return found["images"], round(found["J"], 1), round(found["F"], 1)


@pytest.fixture
def truth(tmp_path):
    return write(tmp_path / "truth", masks(), grey)


@pytest.fixture
def clean(tmp_path, truth):
    found = figures(write(tmp_path / "clean", masks(shift=3), grey), truth)
    assert 70 < found[1] < 95
    return found


MASK_WRITERS = {
    "palette": (".png", lambda m, p: with_palette(m).save(p)),
    "another palette": (".png", lambda m, p: with_palette(m, PALETTE[::-1] | 1).save(p)),
    "optimised": (".png", lambda m, p: Image.fromarray(PALETTE[m]).quantize().save(p, optimize=True)),
    "rgb": (".png", lambda m, p: Image.fromarray(PALETTE[m]).save(p)),
    "rgba": (".png", lambda m, p: Image.fromarray(PALETTE[m]).convert("RGBA").save(p)),
    "bgr": (".png", lambda m, p: cv2.imwrite(str(p), PALETTE[m])),
    "ids in three channels": (".png", lambda m, p: cv2.imwrite(str(p), np.dstack([m] * 3))),
    "16 bits": (".png", lambda m, p: cv2.imwrite(str(p), m.astype("u2"))),
    "16 bits in three channels": (".png", lambda m, p: cv2.imwrite(str(p), np.dstack([m] * 3).astype("u2"))),
    "grey and alpha": (".png", lambda m, p: Image.fromarray(m).convert("LA").save(p)),
    "int32": (".tif", lambda m, p: Image.fromarray(m.astype("i4")).save(p)),
    "float": (".tiff", lambda m, p: Image.fromarray(m.astype("f4")).save(p)),
    "bmp": (".BMP", lambda m, p: with_palette(m).save(p)),
    "gif": (".gif", lambda m, p: with_palette(m).save(p)),
    "labelme's arrays": (".npy", lambda m, p: np.save(p, m.astype("i4"))),
}


@pytest.mark.parametrize("writer", MASK_WRITERS)
def test_masks_in_every_mode(tmp_path, truth, clean, writer):
    suffix, save = MASK_WRITERS[writer]
    assert figures(write(tmp_path / "theirs", masks(shift=3), save, suffix), truth) == clean
    assert figures(tmp_path / "clean", write(tmp_path / "true", masks(), save, suffix)) == clean


def test_cvats_colours_with_its_labelmap(tmp_path, truth, clean):
    (tmp_path / "task").mkdir()
    colours = np.random.default_rng(0).integers(1, 256, (21, 3), np.uint8)
    colours[0] = 0
    folder = write(tmp_path / "task/SegmentationClass", (colours[mask] for mask in masks()), grey)
    with pytest.raises(UserError, match=r"labelmap\.txt"):
        score(tmp_path / "clean", folder)
    lines = [f"{f'c{i}' if i else 'background'}:{r},{g},{b}::" for i, (r, g, b) in enumerate(colours)]
    (tmp_path / "task/labelmap.txt").write_text("\n".join(lines))
    assert figures(tmp_path / "clean", folder) == clean


def test_one_class_drawn_as_255(tmp_path):
    ones = [write(tmp_path / f"one{s}", ((m > 0).astype("u1") for m in masks(s)), grey) for s in (3, 0)]
    white = [write(tmp_path / f"white{s}", (m > 0 for m in masks(s)), grey) for s in (3, 0)]
    with pytest.raises(UserError, match="--classes 1"):
        score(*white)
    assert figures(*white, "--classes", 1) == figures(*ones, "--classes", 1)
    assert "255 was read as the class" in score(*white, "--classes", 1)["assumed"][0]


def test_cocos_category_ids_and_prefixed_names(tmp_path):
    numbers = [f"{number:012d}" for number in (9, 25, 30)]
    compact = [np.where(mask, mask + 65, 0).astype("u1") for mask in masks()]
    truth = write(tmp_path / "truth", compact, grey, names=numbers)
    prefixed = [f"COCO_val2014_{number}" for number in numbers]
    theirs = write(tmp_path / "theirs", (np.uint8(COCO_CATEGORIES)[mask] for mask in compact), grey, names=prefixed)
    (tmp_path / "ids.txt").write_text("\n".join(prefixed))
    assert figures(theirs, truth, "--dataset", "coco", "--list", tmp_path / "ids.txt") == (3, 100, 100)


def test_unsure_predictions_count_as_wrong_with_a_notice(tmp_path, truth):
    found = score(write(tmp_path / "unsure", (np.where(m == 15, 255, m).astype("u1") for m in masks()), grey), truth)
    assert (found["J"], "predicted as void" in found["assumed"][0]) == (80, True)


def dense(keys, maps):
    stack = np.zeros((20, *maps.shape[1:]), "f4")
    stack[keys] = maps
    return stack


def by_key(keys, maps):
    return dict(zip(keys.tolist(), maps, strict=True))


CAM_WRITERS = {
    "irn": (".npy", lambda k, m: {"keys": torch.tensor(k), "cam": torch.tensor(m[:, ::4, ::4]), "high_res": m}),
    "clip-es": (".npy", lambda k, m: {"keys": k, "attn_highres": m.astype("f2")}),
    "puzzlecam": (".npy", lambda k, m: {"keys": np.pad(k + 1, (1, 0)), "cam": torch.tensor(m), "hr_cam": m}),
    "tensors": (".npy", lambda k, m: by_key(k, torch.tensor(m))),
    "from one": (".npy", lambda k, m: by_key(k + 1, m)),
    "bytes": (".npy", lambda k, m: by_key(k, (m * 255).round().astype("u1"))),
    "unnormalised": (".npy", lambda k, m: by_key(k, m * 17)),
    "plain array": (".npy", dense),
    "channels last": (".npy", lambda k, m: dense(k, m).transpose(1, 2, 0)),
    "npz": (".npz", lambda k, m: {"keys": k, "high_res": m}),
    "torch.save": (".pt", lambda k, m: by_key(k, torch.tensor(m))),
    "pickle": (".pkl", by_key),
}
SAVERS = {
    ".npy": lambda content, path: np.save(path, content),
    ".npz": lambda content, path: np.savez_compressed(path, **content),
    ".pt": torch.save,
    ".pkl": lambda content, path: path.write_bytes(pickle.dumps(content)),
}


@pytest.mark.parametrize("writer", CAM_WRITERS)
def test_cams_in_every_container(tmp_path, truth, writer):
    def cams(layout):
        for classes, mask in zip(CLASSES, masks(shift=3), strict=True):
            maps = np.stack([cv2.GaussianBlur(np.float32(mask == label), (0, 0), 3) for label in classes])
            yield layout(np.array(classes) - 1, maps / maps.max((1, 2), keepdims=True))

    suffix, layout = CAM_WRITERS[writer]
    folders = (
        write(tmp_path / "a", cams(layout), SAVERS[suffix], suffix),
        write(tmp_path / "b", cams(by_key), SAVERS[".npy"], ".npy"),
    )
    found, expected = (score(folder, truth, "--threshold", 0.5) for folder in folders)
    assert found["J"] == pytest.approx(expected["J"], abs=0.2)
    assert expected["J"] > 70


def test_a_plain_array_without_keys_is_named(tmp_path, truth):
    with pytest.raises(UserError, match="does not say whose maps it holds"):
        score(write(tmp_path / "a", [np.ones((2, 40, 50), "f4")] * 3, SAVERS[".npy"], ".npy"), truth)


@pytest.mark.parametrize(
    "line",
    ["{}", "{}.jpg", "  {}  \r", '"{}"', "JPEGImages/{}.jpg", "/JPEGImages/{0}.jpg /Masks/{0}.png", "{}\t3", "{},1"],
)
def test_lists_keep_whole_names(tmp_path, truth, clean, line):
    (tmp_path / "ids.txt").write_text("\n".join(map(line.format, NAMES)) + "\n\n", "utf-16")
    assert figures(tmp_path / "clean", truth, "--list", tmp_path / "ids.txt") == clean
    assert read_ids(tmp_path / "ids.txt") == NAMES


def test_no_line_of_a_list_is_dropped_in_silence(tmp_path):
    (tmp_path / "ids.txt").write_text("# mine\nid\na\nb\na\n")
    with pytest.warns(WorkspaceWarning) as caught:
        assert read_names(tmp_path / "ids.txt") == ["a", "b"]
    assert len(caught) == 3


@given(st.lists(st.from_regex(r"[a-zé][a-zé0-9 ()_.-]{0,12}x", fullmatch=True), min_size=1, unique=True))
def test_any_names_that_exist_survive_a_list(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("list") / "ids.txt"
    path.write_text("\r\n".join(names), "utf-8-sig")
    assert read_names(path, known=set(names)) == names


@given(
    numpy_strategies.arrays(
        st.sampled_from(["f2", "f4", "f8", "u1", "i8", "?"]), numpy_strategies.array_shapes(min_side=0, max_dims=3)
    ),
    st.sampled_from(["numpy", "tensor in numpy", "torch", "old torch", "pickle"]),
)
def test_any_array_survives_its_container(values, container):
    file, tensor = io.BytesIO(), torch.from_numpy(values.T.copy())
    tensor = tensor.permute(*range(values.ndim)[::-1])
    if container.endswith("numpy"):
        np.save(file, {3: values if container == "numpy" else tensor})
    elif container == "pickle":
        pickle.dump({3: np.asfortranarray(values)}, file, protocol=5)
    else:
        torch.save({3: tensor}, file, _use_new_zipfile_serialization=container == "torch")
    np.testing.assert_array_equal(arrays.parse(file.getvalue())[3], values, strict=True)


@given(st.data())
def test_a_damaged_pickle_raises_only_our_error(data):
    file = io.BytesIO()
    np.save(file, {"keys": torch.tensor([1]), "high_res": np.ones((1, 2, 2), "f4")})
    content = bytearray(file.getvalue())
    content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.integers(0, 255))
    with pytest.raises(Unreadable):
        arrays.parse(bytes(content[: data.draw(st.integers(0, len(content) - 2))]))


@pytest.mark.parametrize("protocol", range(6))
def test_a_pickle_cut_at_any_byte_raises_only_our_error(protocol):
    content = pickle.dumps({300: np.ones((1, 2), "f4"), 70000: 0.5}, protocol)
    for length in range(len(content)):
        with pytest.raises(Unreadable):
            arrays.parse(content[:length])


def test_a_thread_may_read_a_numpy_file_while_another_is_halfway_through_one():
    """Python 3.11 changes threads inside its parser only during a garbage collection."""
    np.save(file := io.BytesIO(), np.ones((2, 3)))
    usual, others = gc.get_threshold(), []

    def let_another_read(phase, _):
        if phase == "start" and sys._getframe(1).f_globals["__name__"] == "ast" and len(others) < 50:
            others.append(threading.Thread(target=arrays.parse, args=[file.getvalue()]))
            others[-1].start()
            others[-1].join(0.01)

    gc.set_threshold(1, 10**6, 10**6)
    gc.callbacks.append(let_another_read)
    try:
        assert arrays.parse(file.getvalue()).shape == (2, 3)
    finally:
        gc.callbacks.remove(let_another_read)
        gc.set_threshold(*usual)
