"""The pages of the manual, and the examples in them.

    ```console    Each `$ uline ...` is run. The lines below it, if there are any, are what it prints.
    ```python     A page's blocks run in turn, and share their names. A `text` block right after one is what it prints.
    ```toml       A line file, a part of one, or a study file. So is `json`.
    ```sh, ```py  Not run: they install something, take long, or need another program.

`printed.py` says how closely the output must agree.
"""

import ast
import contextlib
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from command import run

ROOT = Path(__file__).parents[1]
PAGES = [path.relative_to(ROOT).as_posix() for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]]

FENCE = re.compile(r"^```(?P<language>\w*)\n(?P<body>.*?)^```$", re.MULTILINE | re.DOTALL)
_OUTPUT = re.compile(r"\s*```text\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_COMMAND = re.compile(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


class Example(NamedTuple):
    row: int  # of the page, from 1
    language: str
    source: str
    shown: str  # empty if the page shows no output


def text_of(page: str) -> str:
    return (ROOT / page).read_text(encoding="utf-8")


def examples(text: str, *languages: str) -> Iterator[Example]:
    """In the order of the page. Each command of a `console` block is one."""
    for block in FENCE.finditer(text):
        language, body, row = block["language"], block["body"], text.count("\n", 0, block.start("body")) + 1
        if language == "console" and language in languages:
            for command in _COMMAND.finditer(body):
                yield Example(row + body.count("\n", 0, command.start()), language, command[1], command[2].strip("\n"))
        elif language in languages:
            output = _OUTPUT.match(text, block.end())
            yield Example(row, language, body, output[1].strip("\n") if output else "")


def output_of(example: Example, page: str, names: dict) -> str:
    """Run it in this process, with `names` as its globals, and return its standard output."""
    if example.language == "console":
        program, *arguments = shlex.split(example.source, comments=True)
        assert program == "uline", f"{page}:{example.row}: other programs belong in a block tagged sh"
        done = run(*arguments)
        assert done.exit_code == 0, f"{page}:{example.row}: {example.source}\n{done.stderr}"
        return done.stdout
    code = ast.increment_lineno(ast.parse(example.source), example.row - 1)
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(compile(code, ROOT / page, "exec"), names)
    return output.getvalue()


def prose_of(text: str) -> str:
    return re.sub(r"`[^`\n]*`", "", FENCE.sub("", text))


def links(text: str) -> list[str]:
    """The targets of the links and pictures, but for those on other sites."""
    prose = prose_of(text)
    targets = re.findall(r"\]\(([^)\s]+)\)", prose) + re.findall(r'<img src="([^"]+)"', prose)
    return [target for target in targets if "://" not in target]


def anchors(text: str) -> set[str]:
    """Those of the headings, as GitHub spells them."""
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}
