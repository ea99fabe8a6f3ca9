"""The last release, unpacked from git, for benchmarks that compare with it."""

import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
RELEASE = "83fa94d"


def unpacked(commit: str = RELEASE) -> Path:
    """A folder that holds the commit's tree. It is kept, so that its bytecode is compiled once."""
    folder = ROOT / "build" / f"release-{commit}"
    if not folder.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True).stdout
        folder.parent.mkdir(exist_ok=True)
        with tarfile.open(fileobj=io.BytesIO(archive)) as tree:
            tree.extractall(partial := tempfile.mkdtemp(dir=folder.parent), filter="data")
        Path(partial).rename(folder)
    return folder
