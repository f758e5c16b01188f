"""Runs the examples of the README and the manual: those of a page in order, in a folder of its own.

A `sh` or `python` block is left out only after a line `<!-- not run: WHY -->`. A `rust` block has
to be part of `tests/manual.rs`. Links between pages are checked too. Usage: `examples.py BINARY`.
"""

import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\n+)?^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
#: The examples use the default port, and the next few.
PORTS = range(7700, 7720)
PATIENCE_S = 300
#: A refusal from a server fails the example.
PRELUDE = 'curl() { command curl --silent --show-error --fail-with-body --noproxy "*" "$@"; }\n'
SERVER = "dblsh serve --data data &\nuntil curl localhost:7700/readyz; do sleep 0.2; done\n"
EPILOGUE = '\nif [ -n "$(jobs -p)" ]; then kill $(jobs -p) && wait; fi\n'


def script(page: Path) -> str:
    parts = []
    for skipped, language, code in BLOCK.findall(page.read_text()):
        if language == "rust" and code not in (ROOT / "tests/manual.rs").read_text():
            raise SystemExit(f"{page}: its Rust example is not that of tests/manual.rs")
        if language == "sh" and not skipped:
            parts.append(code)
        elif language == "python" and not skipped:
            runner = "pytest -q" if "def test_" in code else "python"
            parts.append(f"cat > test_it.py <<'EXAMPLE'\n{code}EXAMPLE\n{runner} test_it.py\n")
    text = "".join(parts)
    if text and not re.search(r"dblsh (serve|coordinator)", text):
        return SERVER + text
    return text


def run(page: Path, text: str, binary: Path) -> None:
    for port in PORTS:
        # Fails if the port is taken, so that no example reaches a server of someone else's.
        socket.create_server(("127.0.0.1", port)).close()
    with tempfile.TemporaryDirectory() as name:
        folder, random = Path(name), np.random.default_rng(0)
        np.save(folder / "base.npy", random.random((5000, 32), np.float32))
        np.save(folder / "queries.npy", random.random((300, 32), np.float32))
        (folder / "bin").mkdir()
        (folder / "bin/dblsh").symlink_to(binary)
        env = {name: value for name, value in os.environ.items() if not name.startswith("DBLSH_")}
        env.update(PATH=f"{folder}/bin:{env['PATH']}", XDG_STATE_HOME=name)
        with (folder / "log").open("w+") as log:
            command = ["bash", "-exc", PRELUDE + text + EPILOGUE]
            shell = subprocess.Popen(
                command, cwd=folder, env=env, stdout=log, stderr=log, start_new_session=True
            )
            with suppress(subprocess.TimeoutExpired):
                shell.wait(PATIENCE_S)
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
            if shell.wait() != 0:
                raise SystemExit(f"{(folder / 'log').read_text()}\n{page}: an example failed")


def broken_links(page: Path) -> Iterator[str]:
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists():
            yield path
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            if anchor not in (re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in headings):
                yield f"{path}#{anchor}"


def main() -> None:
    for page in [ROOT / "README.md", ROOT / "ARCHITECTURE.md", *sorted(ROOT.glob("docs/*.md"))]:
        if text := script(page):
            run(page, text, Path(sys.argv[1]).resolve())
            print(f"{page.relative_to(ROOT)}: its examples work")
        if broken := list(broken_links(page)):
            raise SystemExit(f"{page}: these links lead nowhere: {', '.join(broken)}")


if __name__ == "__main__":
    main()
