"""Which commit a result came from."""

import subprocess
from functools import cache
from pathlib import Path

REPOSITORY = Path(__file__).parents[3]


@cache
def commit() -> str:
    """The commit, marked if tracked files other than results differ from it."""
    try:
        changed = _git("status", "--porcelain", "--untracked-files=no", "--", ".", ":!results")
        return _git("rev-parse", "--short=12", "HEAD") + (" with local changes" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown (not a git checkout)"


def _git(*arguments: str) -> str:
    command = ["git", "--no-optional-locks", "-C", str(REPOSITORY), *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
