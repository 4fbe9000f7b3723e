"""Every `sh`, `python` and `ck` block of the docs, run in order beside a copy of the examples.

A `text` block is an excerpt of what the commands before it print.
"""

import re
import shlex
import shutil

import pytest
from cli.commands import ckdsl
from public_surface import CLASSES, PUBLIC, entries, members
from pygments.token import Error, Keyword, Name
from samples import EXAMPLES, ROOT

import ckdsl as api
from ckdsl.language.highlighting import ModelLexer

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCKS = {
    page: re.findall(r"^```(sh|python|ck|text)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
    for page in PAGES
}


def words_and_numbers(line):
    number = r"-?\d+(?:\.\d+)?(?:e-\d+)?"
    return re.sub(number, "#", line).split(), [float(text) for text in re.findall(number, line)]


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCKS[page]], ids=lambda page: page.name)
def test_examples(page, tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, printed = {}, ""
    for language, code in BLOCKS[page]:
        if language == "python":
            exec(code, names)
        elif language == "ck":
            api.parse(code)
        elif language == "sh":
            commands = re.findall(r"(?:^|/)ckdsl ([^&\n]*)", code.replace("\\\n", ""), re.M)
            outputs = [ckdsl(*shlex.split(arguments)).output for arguments in commands]
            assert all(outputs)
            printed = "\n".join(outputs)
        else:
            lines = list(map(words_and_numbers, printed.splitlines()))
            for shown in code.replace("…\n", "").splitlines():
                # Another processor's rounding can move a sampler's figures a little.
                words, numbers = words_and_numbers(shown)
                assert (words, pytest.approx(numbers, rel=0.05, abs=0)) in lines, shown


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.M)
            assert anchor in [re.sub("[,?']", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_lexer_knows_every_model_and_every_statement():
    models = [code for blocks in BLOCKS.values() for language, code in blocks if language == "ck"]
    models += [path.read_text("utf-8") for path in (*EXAMPLES.glob("*.ck"), ROOT / "grammar/families.ck")]
    for model in models:
        assert Error not in dict(ModelLexer().get_tokens(model)), model
    grammar = (ROOT / "grammar/ck.lark").read_text("utf-8")
    for keyword in set(re.findall(r"^[A-Z]+: /(\w+)\\b/", grammar, re.M)) - {"except", "where"}:
        tokens = [kind for kind, text in ModelLexer().get_tokens(f"{keyword} {keyword}") if text == keyword]
        assert tokens == [Keyword, Name]


def prose(name):
    """A page of docs/ without its blocks of code."""
    return re.sub(r"^```.*?^```", "", (ROOT / "docs" / name).read_text("utf-8"), flags=re.M | re.S)


def tables(text):
    """Each table as rows of cells, with the header first."""
    return [
        [re.split(r"(?<!\\)\|", row)[1:-1] for row in table.splitlines()]
        for table in re.findall(r"(?:^\|.*\n)+", text, re.M)
    ]


def named_as_code(text):
    """The name with which each span of code starts: `save` for `save(folder)`, `load` for `ckdsl.load`."""
    return {re.match(r"(?:ckdsl\.)?(\w*)", span)[1] for span in re.findall(r"`([^`]+)`", text)}


def first_sentence(text):
    """Up to the first full stop or blank line, without any asides in brackets."""
    return re.sub(r"\s\([^()]*\)", "", re.split(r"\.\s|\n\n", text)[0])


def listed_members(name):
    """What api.md lists for a class: in its table or row, or by its name on a page that its row links to."""
    code, listed = f"`{name}`", set()
    for header, _, *rows in tables(prose("api.md")):
        for subject, description, *_ in rows:
            if header[0].strip() == code:
                listed |= named_as_code(subject)
            elif subject.strip() == code:
                listed |= named_as_code(first_sentence(description))
            if code in description:
                linked = map(prose, re.findall(r"\]\(([\w-]+\.md)", description))
                for text in (description, *linked):
                    for mention in re.finditer(rf"{code}(?:,\swith|\shas)\s", text):
                        listed |= named_as_code(first_sentence(text[mention.end() :]))
    return listed


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_documented(name):
    module = PUBLIC[name].__module__
    assert f"::: {module}{'' if module == 'ckdsl.plots' else '.' + name}\n" in prose("python.md")
    if name in api.plots.__all__:
        rows = [row for table in tables(prose("reports.md")) if "Function" in table[0][0] for row in table]
        assert any(name in named_as_code(row[0]) for row in rows)
    else:
        assert name in named_as_code(prose("api.md"))
    if name in CLASSES:
        # test_docstrings.py checks that the Attributes are those of a real instance.
        public = members(CLASSES[name]).keys() | entries(CLASSES[name], "Attributes").keys()
        assert public - listed_members(name) == set()
