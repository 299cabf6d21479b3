"""The manual's commands run, and its links lead somewhere.

The `sh` and `python` blocks of a page run in order, in a scratch folder that has the examples,
and, unless they ask for it, without the `cases` extra, which a new user does not have.
`console` blocks are too slow for that, or need another machine; their flags are checked.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from launcher.cases.reading import catalogue
from tests.commands import bus_command, command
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


@cache
def help_of(program, verb):
    return {"peeropf": command, "peeropf-bus": bus_command}[program](verb, "--help").stdout


def test_the_slow_commands_use_flags_that_exist():
    lines = [
        line for page in PAGES for _, text in blocks(page, "console") for line in text.split("\n")
    ]
    commands = [
        shlex.split(line[2:], comments=True) for line in lines if line.startswith("$ peeropf")
    ]
    assert commands
    for program, verb, *words in commands:
        for flag in (word for word in words if word.startswith("--")):
            assert flag in help_of(program, verb), (program, verb, flag)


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


@pytest.mark.skipif(Path(sys.prefix) != ROOT / ".venv", reason="not started by `run.py test`")
def test_the_readmes_first_command(tmp_path):
    first = blocks("README.md", "console")[0][1].splitlines()[0]
    words = shlex.split(first.removeprefix("$ "), comments=True)
    assert "solved" in subprocess.check_output(words, cwd=ROOT, text=True).lower()
