import bz2
import gzip
import lzma
import random
import subprocess
import sys
import zipfile

import pyarrow as pa
import pytest

from ckdsl.data import open_data, read_text
from ckdsl.errors import DataError, ModelError

TEXT = "covariates größe ~ gaussian\nresponse y\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(file, encoding, end):
    assert read_text(file(TEXT.replace("\n", end).encode(encoding))) == TEXT


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", asbytes=True)]
)
def test_compression_is_told_by_content(file, pack):
    assert read_text(file(pack(TEXT.encode()))) == TEXT


def test_a_zip_must_hold_one_file(tmp_path):
    path = tmp_path / "a.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.txt", TEXT)
    assert read_text(path) == TEXT
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.txt", TEXT)
    with pytest.raises(DataError, match="holds 2 files"):
        read_text(path)


@pytest.mark.parametrize(("name", "page"), [("возраст", "cp1251"), ("año", "cp1252"), ("年齢", "cp932")])
def test_expected_names_tell_the_code_page(file, name, page):
    catalog = open_data(file(f"{name},y\n1,2\n".encode(page)), expected=[name])
    assert catalog.names == [name, "y"]
    assert page in catalog.sources[0].warnings[0]


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("größe groß klein", "cp1252"),
        ("wieś różowy żółty", "cp1250"),
        ("пол муж жен", "cp1251"),
        ("组别 对照 病例", "gb18030"),
    ],
)
def test_a_code_page_is_guessed_and_named(file, words, page):
    name, *labels = words.split()
    rows = "".join(f"{i}.5,{labels[i % 2]}\n" for i in range(20))
    catalog = open_data(file(f"x,{name}\n{rows}".encode(page)))
    assert (
        catalog.join("x", []).column(name)[:2].tolist() == labels and page in catalog.sources[0].warnings[0]
    )


def test_a_stated_encoding_holds_for_files_that_are_not_unicode(file, study):
    text = "x,größe\n" + "".join(f"{i}.5,{'groß' if i % 2 else 'klein'}\n" for i in range(20))
    model = "covariates x ~ gaussian\ngiven rest\nencoding mac_roman"
    for encoding in ("mac_roman", "utf-8", "utf-16"):
        bound = study(model, file(text.encode(encoding)))
        assert bound.dataset.column("größe")[1] == "groß" and not bound.warnings
    with pytest.raises(DataError, match="line 1: these bytes are not valid ascii"):
        study(model.replace("mac_roman", "ascii"), file(text.encode("cp1252")))
    with pytest.raises(ModelError, match="Unknown encoding 'hex'"):
        study(model.replace("mac_roman", "hex"), file(text))


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress])
def test_a_file_that_unpacks_past_the_limit(file, monkeypatch, pack):
    monkeypatch.setattr("ckdsl.data.files._MOST_UNPACKED", 10**6)
    with pytest.raises(DataError, match=r"data\.csv unpacks to over 1 MB and over 200 times its size"):
        read_text(file(pack(b"0" * 2 * 10**6)))
    genotypes = bytes(random.Random(0).choices(b"0000000001", k=11 * 10**5))
    assert len(read_text(file(gzip.compress(genotypes, 1)))) == len(genotypes)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \n", "is empty"),
        (bytes(range(256)), "binary"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "compressed file"),
        ("äöü\n".encode() + b"\xe9", "line 2.*mixes encodings"),
    ],
)
def test_unreadable_content(file, content, message):
    with pytest.raises(DataError, match=message):
        read_text(file(content))


def test_accents_have_one_spelling(file):
    assert read_text(file("a\u0302ge")) == "\u00e2ge"


def test_wrong_paths(file, tmp_path):
    file(TEXT, "model.ck")
    with pytest.raises(DataError, match=r"Did you mean 'model\.ck'"):
        read_text(tmp_path / "modle.ck")
    with pytest.raises(DataError, match="is a folder"):
        read_text(tmp_path)


def test_reading_text_loads_no_heavy_library():
    code = "import sys; from ckdsl.data import read_text; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
