import io

import numpy as np
import pytest
from PIL import Image

from hwgen.data import images, read_photo
from hwgen.errors import HwgenError

COLOUR = np.random.default_rng(0).integers(0, 256, (14, 21, 3), dtype=np.uint8)
GREY = COLOUR[..., 0]
PIXEL = (1, 1, 1)


def encoded(pixels, kind="PNG", mode=None, **options):
    image = Image.fromarray(pixels)
    (image.convert(mode) if mode else image).save(buffer := io.BytesIO(), kind, **options)
    return buffer.getvalue()


def rotated():
    exif = Image.Exif()
    exif[0x0112] = 6
    return encoded(np.rot90(GREY), exif=exif)


FORMS = {
    **{mode: encoded(GREY, mode=mode) for mode in ("L", "LA", "P", "RGB", "RGBA")},
    **{kind: encoded(GREY, kind) for kind in ("BMP", "PPM", "TIFF", "GIF")},
    **{f"16-bit {k}": encoded(GREY.astype(np.uint16) * 257, k) for k in ("PNG", "TIFF", "PPM")},
    "rotated": rotated(),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_form_of_a_grey_image_is_the_same(content, file, read):
    path = file(content, "image.png")
    np.testing.assert_array_equal(read(path, (14, 21, 1))[0].squeeze(), GREY, strict=True)
    np.testing.assert_array_equal(read(path, (14, 21, 3))[0][0], np.dstack([GREY] * 3))
    for vector in ((1, 1, 294), (1, 294, 1)):
        np.testing.assert_array_equal(read(path, vector)[0].ravel(), GREY.ravel())
    np.testing.assert_array_equal(read_photo(path).convert("L"), GREY)


def test_colour(file, read, caplog):
    path = file(encoded(np.dstack([COLOUR, GREY])), "image.png")
    np.testing.assert_array_equal(read(path, COLOUR.shape)[0][0], COLOUR)
    np.testing.assert_array_equal(read(path, COLOUR.shape, bgr=True)[0][0], COLOUR[..., ::-1])
    luma = read(path, (14, 21, 1))[0].squeeze()
    np.testing.assert_allclose(luma, COLOUR @ [0.299, 0.587, 0.114], atol=0.51)
    assert "transparency was ignored" in caplog.text
    assert "turned to grey" in caplog.text


def test_another_size_is_cut_or_scaled_with_a_notice(file, read, caplog):
    cut = read(file(encoded(GREY), "image.png"), (13, 15, 1))[0].squeeze()
    np.testing.assert_array_equal(cut, GREY[:13, 3:18])
    assert "central 15x13" in caplog.text
    stripes = np.tile(np.repeat([0, 200, 0], [15, 30, 15]).astype(np.uint8), (20, 1))
    assert (read(file(encoded(stripes), "image.png"), (5, 5, 1))[0] == 200).all()
    assert "scaled to cover 5x5" in caplog.text


@pytest.fixture
def folder(tmp_path):
    """A folder of one-pixel images, whose values count up in the order of `names`."""

    def make(*names):
        for value, name in enumerate(names):
            path = tmp_path / "images" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(encoded(np.full((1, 1), value, np.uint8)))
        return tmp_path / "images"

    return make


def listed(dataset):
    return dataset[0].ravel().tolist(), dataset[1].tolist()


def test_numbered_subfolders_keep_their_numbers(folder, read):
    path = folder("10/a.png", "2/b10.PNG", "2/b9.png", "2/._b9.png", ".cache/c.png", "2/Thumbs.db")
    assert listed(read(path, PIXEL)) == listed(read(path, PIXEL, path)) == ([2, 1, 0], [2, 2, 10])


def test_named_subfolders_are_sorted_and_must_all_be_there(folder, read):
    path = folder("dog/a.png", "ant/a.png")
    with pytest.raises(HwgenError, match=r"2 classes .* network has 3"):
        read(path, PIXEL, classes=3)
    (path / "cat").mkdir()
    assert listed(read(path, PIXEL, classes=3)) == ([1, 0], [0, 2])


@pytest.mark.parametrize(
    "content",
    [
        "file,label\nx/b.png,1\ncafé 1.png,2\ny/b.png,0\n",
        "y/b.png 0\nx/b.png 1\ncafé 1.png 2\n",
        "2;C:\\old\\images\\CAFÉ 1.PNG\n1;C:\\old\\images\\x\\b.png\n0;y\\b.png\n".encode("cp1252"),
        "id,width,class\ncafe\u0301 1,5,2\nx/b,5,1\ny/b,5,0\n",
        "name,p,q,r\ncafé 1.png,0,0,1\nx/b.png,0,1,0\ny/b.png,1,0,0\n",
        "2\n1\n0\n",
    ],
)
def test_label_lists(content, folder, file, read):
    path = folder("café 1.png", "x/b.png", "y/b.png")
    assert listed(read(path, PIXEL, file(content))) == ([0, 1, 2], [2, 1, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("b2.png,1\nc.png,0\n", "line 2: 'c.png' is not in the folder"),
        ("a.png,1\n", "any of 2 images"),
        ("b2.png,1\nb2.png,0\n", "second label"),
        ("0\n1\n0\n1\n", "order is ambiguous"),
    ],
)
def test_doubtful_label_lists_are_refused(content, message, folder, file, read):
    with pytest.raises(HwgenError, match=message):
        read(folder("b2.png", "b10.png", "x/a.png", "y/a.png"), PIXEL, file(content))


def test_unlisted_images_are_left_out_with_a_notice(folder, file, read, caplog):
    assert listed(read(folder("a.png", "b.png"), PIXEL, file("b.png,3"))) == ([1], [3])
    assert "1 of 2 images have no label" in caplog.text


def test_a_link_back_up_is_followed_once(folder, read):
    path = folder("x/a.png")
    (path / "x/up").symlink_to(path)
    assert len(read(path, PIXEL)[0]) == 1


def test_bad_images_are_refused(file, read, tmp_path, monkeypatch):
    with pytest.raises(HwgenError, match="holds no images"):
        read(tmp_path, PIXEL)
    for content, message in ((encoded(COLOUR)[:200], "damaged"), (b"text", "no image")):
        file(content, "bad.png")
        with pytest.raises(HwgenError, match=f"bad.png: .*{message}"):
            read(tmp_path, PIXEL)
    monkeypatch.setattr(images, "MAX_PIXELS", 100)
    with pytest.raises(HwgenError, match="limit of 100 pixels"):
        read_photo(file(encoded(GREY), "large.png"))
