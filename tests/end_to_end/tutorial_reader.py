"""Follows a tutorial as its reader would, in one shell and one Python session."""

import io
import os
import re
import shlex
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from pathlib import Path
from unittest import mock

from collectors.client import Client
from tests.end_to_end.forked_commands import write_shell_command
from tests.end_to_end.server import clean_environment
from tests.test_manual import DOCS

END_OF_BLOCK = "== end of block, with the token:"
HEADING_OR_BLOCK = re.compile(r"^## ([^\n]*)|^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


class TutorialReader:
    def __init__(self, page, url, tokens, folder):
        self.url, self.tokens, self.folder = url, tokens, folder / "work"
        self.names, self.output = {}, ""  # of the Python session, and of the last block
        self._left = HEADING_OR_BLOCK.findall((DOCS / "tutorials" / page).read_text("utf-8"))
        self.folder.mkdir()
        self._log = folder / "output.txt"
        self._log.touch()
        link = write_shell_command(folder / "earshare")
        path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
        self._variables = {"EARSHARE_URL": url, "XDG_CONFIG_HOME": str(folder)}
        self._shell = subprocess.Popen(
            ["bash", "-euo", "pipefail"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            cwd=self.folder,
            env=clean_environment(PATH=path, **self._variables),
            pass_fds=[link],
        )

    def __enter__(self):
        return self

    def __exit__(self, error_type, *_):
        self._shell.kill()
        self._shell.communicate()
        assert error_type or not self._left, "The test did not follow the tutorial to its end."

    def follow(self, until=None):
        """Run the blocks up to this heading, or to the end, and check the output that is shown."""
        while self._left:
            heading, language, text = self._left.pop(0)
            if heading == until:
                return
            if language == "text":
                assert not missing_lines(text, self.output), self.output
            elif not heading:
                self.output = {"sh": self._sh, "python": self._python}[language](self._fill(text))
        assert until is None, f"There is no heading {until!r}."

    def slug(self, start):
        with Client(self.url, self.tokens["contributor"]) as client:
            found = [study.slug for study in client.search(start.replace("-", " "))]
        (slug,) = (each for each in found if each.rpartition("-")[0] == start)
        return slug

    def _fill(self, code):
        code = re.sub(r"(?<==)([A-Z]+)_TOKEN", lambda role: self.tokens[role[1].lower()], code)
        return re.sub(r"([\w-]+)-1a2b3c4d", lambda example: self.slug(example[1]), code)

    def _sh(self, code):
        # Into a file, because a forked command takes its standard output to be seekable.
        block = f"{{\n{code}}} >{shlex.quote(str(self._log))} 2>&1 </dev/null\n"
        print(
            f'{block}echo "{END_OF_BLOCK}${{EARSHARE_TOKEN:-}}"', file=self._shell.stdin, flush=True
        )
        said, ended, token = self._shell.stdout.readline().partition(END_OF_BLOCK)
        output = self._log.read_text("utf-8")
        assert ended, f"This block failed:\n{code}\n{output}{said}"
        self._variables["EARSHARE_TOKEN"] = token.strip()
        return output

    def _python(self, code):
        with (
            chdir(self.folder),
            mock.patch.dict(os.environ, self._variables),
            redirect_stdout(io.StringIO()) as output,
        ):
            exec(code, self.names)
        return output.getvalue()


def missing_lines(shown, output):
    """Return the lines shown that the output lacks, in that order. `…` stands for any text."""
    missing, start = [], 0
    for line in shown.splitlines():
        pattern = ".*".join(map(re.escape, line.split("…")))
        if found := re.compile(f"^{pattern}$", re.MULTILINE).search(output, start):
            start = found.start()
        else:
            missing.append(line)
    return missing
