"""The manual's commands run, and its links lead somewhere.

The `sh` and `python` blocks of a page run in order, in a scratch folder that has the examples,
and, unless they ask for it, without the `cases` extra, which a new user does not have.
`console` blocks are too slow for that, or need another machine; their flags are checked.
"""

import itertools
import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import typer

from bus_node.service.cli import app as bus_app
from launcher.cases.reading import catalogue
from launcher.cli import make_app
from tests.commands import command
from tests.paths import ROOT

PAGES = {
    page.relative_to(ROOT).as_posix(): page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", PAGES[page].read_text(), re.MULTILINE | re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def run_sh(text):
    """A plain call of `peeropf` is made in this process, and all else by bash."""
    for index, part in enumerate(re.split(r"^(peeropf [^\n|&<>$\\]*)$", text, flags=re.MULTILINE)):
        if index % 2:
            run = command(*shlex.split(part, comments=True)[1:])
        else:
            run = subprocess.run(["bash", "-euc", part], env=ENVIRONMENT, capture_output=True)
        assert run.returncode == 0, f"{part}\n{run.stdout}\n{run.stderr}"


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh", "python")])
def test_the_commands_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    for language, text in blocks(page, "sh", "python"):
        with monkeypatch.context() as patch:
            if "# needs the cases extra" not in text:
                patch.setattr(catalogue, "find_spec", lambda package: None)
            if language == "sh":
                run_sh(text)
            else:
                exec(text, {"__name__": "__main__"})


def test_a_command_that_needs_the_extra_would_be_caught(monkeypatch):
    run_sh(line := "peeropf inspect pglib_opf_case5_pjm")
    monkeypatch.setattr(catalogue, "find_spec", lambda package: None)
    with pytest.raises(AssertionError, match="pglib_opf_case5_pjm"):
        run_sh(line)


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


@cache
def flags_of(program, verb):
    group = typer.main.get_command({"peeropf": make_app(), "peeropf-bus": bus_app}[program])
    params = group.params if verb.startswith("-") else group.commands[verb].params
    return {"--help", *(flag for each in params for flag in (*each.opts, *each.secondary_opts))}


def calls_in(text):
    """Each call of the two commands, also in a loop, a pipe or a sentence, with its flags."""
    call = r"(?<![\w/.-])(peeropf(?:-bus)?) ([a-z-]+)([^\n|;&#`]*)"
    for program, verb, rest in re.findall(call, text.replace("\\\n", " ")):
        yield program, verb, flags_in(f"{verb} {rest}")


def unknown_flags(text):
    return [flags - flags_of(*call) for *call, flags in calls_in(text) if flags - flags_of(*call)]


def calls_shown():
    """The text of the manual's shell blocks, and of the calls that its sentences quote."""
    quoted = (re.findall(r"`(peeropf[^`]*)`", path.read_text()) for path in PAGES.values())
    shell = (text for page in PAGES for _, text in blocks(page, "console", "sh"))
    return "\n".join([*shell, *itertools.chain(*quoted)])


def test_the_commands_that_are_shown_use_flags_that_exist():
    assert len(list(calls_in(calls_shown()))) > 50
    assert unknown_flags(calls_shown()) == []


@pytest.mark.parametrize("flag", ["--round", "--max", "--rounds-x", "--load-mw"])
def test_a_part_of_a_flag_or_another_commands_flag_would_be_caught(flag):
    assert unknown_flags(f"$ for x in a b; do peeropf solve $x --rounds=5 {flag} 5; done") == [
        {flag}
    ]


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page].read_text()):
        target = PAGES[page].parent / path if path else PAGES[page]
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES)
def test_no_sentence_is_wrapped_into_a_list(page):
    prose = re.sub(r"^```.*?^```", "", PAGES[page].read_text(), flags=re.MULTILINE | re.DOTALL)
    for paragraph in prose.split("\n\n"):
        first, *others = (re.match(r"[-+*] |\d+\. ", x) for x in paragraph.strip().split("\n"))
        assert first or not any(others), paragraph


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text()
    assert [page for page in PAGES if f"({page})" not in readme] == ["README.md"]


@pytest.mark.slow
def test_the_readmes_first_command():
    first = blocks("README.md", "console")[0][1].splitlines()[0]
    words = shlex.split(first.removeprefix("$ "), comments=True)
    assert "solved" in subprocess.check_output(words, cwd=ROOT, text=True).lower()
