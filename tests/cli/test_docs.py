"""Every `sh`, `python` and `ck` block of the docs, run in order beside a copy of the examples."""

import re
import shlex
import shutil

import pytest
from cli.commands import ckdsl
from samples import EXAMPLES, ROOT

import ckdsl as api

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    page: re.findall(r"^```(sh|python|ck)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S) for page in PAGES
}


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCKS[page]], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCKS[page]:
        if language == "python":
            exec(code, names)
        elif language == "ck":
            api.parse(code)
        else:
            for arguments in re.findall(r"(?:^|/)ckdsl (.*)", code.replace("\\\n", ""), re.M):
                assert ckdsl(*shlex.split(arguments)).output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_the_public_names_are_documented():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    for name in api.__all__:
        methods = [method for method in vars(getattr(api, name)) if not method.startswith("_")]
        assert [word for word in (name, *methods) if not re.search(rf"[`.]{word}\b", manual)] == []
