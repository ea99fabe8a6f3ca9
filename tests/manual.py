"""Running the manual's examples. `python -m tests.manual` makes the walk-throughs' pictures again."""

import contextlib
import io
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

from runners.cli.main import run

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
PICTURE_WIDTH = 520


def blocks(page):
    """Each as its language, the file that its fence names if any, and its text."""
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(python|csv|console|text) ?(\S*)\n(.*?)^```", text, re.M | re.S)


def pictures(page):
    return re.findall(r"!\[[^]]*\]\(([^)]*)\)", page.read_text(encoding="utf-8"))


@contextlib.contextmanager
def printed_lines():
    lines, stream = [], io.TextIOWrapper(io.BytesIO(), encoding="utf-8", write_through=True)
    with contextlib.redirect_stdout(stream), contextlib.redirect_stderr(stream):
        yield lines
    lines += stream.buffer.getvalue().decode().splitlines()


def run_examples(page, folder):
    """Run the page in an empty folder. Returns the lines that each example shows, and those that it printed."""
    shutil.copytree(ROOT / "data", folder / "data")
    outputs, printed, namespace = [], [], {"__name__": "__main__"}
    with contextlib.chdir(folder), patch.object(sys, "path", [str(folder), *sys.path]):
        for kind, file, text in blocks(page):
            if file:
                Path(file).write_text(text, encoding="utf-8")
            elif kind == "python":
                with printed_lines() as printed:
                    exec(compile(text, page.name, "exec"), namespace)
            elif kind == "text":
                outputs.append((text.splitlines(), printed))
            elif kind == "console":
                outputs += map(run_session, re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.M)[1:])
    return outputs


def run_session(session):
    command, *shown = session.splitlines()
    program, *arguments = shlex.split(command, comments=True)
    with printed_lines() as printed:
        status = run(arguments)
    assert program == "perishopt" and status == 0, (command, printed)
    return shown, printed


def make_pictures():
    from PIL import Image

    for page in filter(pictures, PAGES):
        with tempfile.TemporaryDirectory() as folder:
            run_examples(page, Path(folder))
            for name in pictures(page):
                made = max(Path(folder).rglob(name), key=lambda path: path.stat().st_mtime)
                with Image.open(made) as picture:
                    picture.thumbnail((PICTURE_WIDTH, picture.height))
                    picture.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE).save(page.parent / name)
                print((page.parent / name).relative_to(ROOT))


if __name__ == "__main__":
    make_pictures()
