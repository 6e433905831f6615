"""The files that a command writes. It replaces only what it wrote itself, and nobody has changed.

Each folder has a hidden list of the files that were written there, with their kinds and checksums.
A file that is not on the list is judged by its content, in `unlisted_outputs`.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from synth.errors import InputError

OutputKind = Literal[
    "result", "analysis", "certificate", "table", "export", "problem", "frf plot", "record plot",
    "trial plot", "response",
]  # fmt: skip
"""A file replaces only one of its own kind. A result's report counts as a result."""

_LIST_NAME = ".synth-checksums"
_MOST_NAMED = 4


@dataclass(frozen=True)
class Outputs:
    """The `files` that a command is to write, and the `inputs` that it reads.

    With `force`, any file is replaced.
    """

    files: Mapping[Path, OutputKind]
    force: bool = False
    inputs: Sequence[Path] = ()

    def prepare(self) -> None:
        """Check the files and make their folders, so that a failure comes before the work."""
        from synth.files.writing import make_folder

        self._require_replaceable()
        for path in self.files:
            make_folder(path.parent)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Check the files again, and list those that the enclosed code writes."""
        self._require_replaceable()
        before = {path: _inode_and_time(path) for path in self.files}
        try:
            yield
        finally:
            for path, kind in self.files.items():
                if _inode_and_time(path) != before[path]:
                    _add_to_list(path, kind)

    def _require_replaceable(self) -> None:
        if folder := next((path for path in self.files if _is_folder(path)), None):
            raise InputError(f"Cannot write {folder}: it is a folder. Choose another place.")
        if self.force:
            return
        reasons = [reason for path in self.files if (reason := self._reason_to_keep(path))]
        if reasons:
            if (more := len(reasons) - _MOST_NAMED) > 0:
                reasons[_MOST_NAMED:] = [f"and {more} more"]
            raise InputError(
                f"This would write over a file that may be yours: {'; '.join(reasons)}. Nothing "
                "was written. Choose another folder or name, or add --force to replace it."
            )

    def _reason_to_keep(self, path: Path) -> str | None:
        from synth.files.unlisted_outputs import is_as_written

        try:
            if not path.is_file() or not path.stat().st_size:
                return None
            if any(each.exists() and path.samefile(each) for each in self.inputs):
                return f"{path} is an input of this command"
            kind, listed = self.files[path], _list_in(path.parent).get(path.name)
            if listed is None:
                is_own = is_as_written(path, kind)
                return None if is_own else f"{path} is not an unchanged output of this command"
            if listed.get("sha256") != _checksum(path):
                return f"{path} was changed since synth wrote it"
        except OSError as error:
            return f"{path} cannot be read ({error.strerror})"
        return None if listed.get("kind") == kind else f"{path} is the output of another command"


def _is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError as error:  # such as a name that is too long
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def _inode_and_time(path: Path) -> tuple[int, int] | None:
    """Numbers that change when the file is written."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _list_in(folder: Path) -> dict[str, dict[str, str]]:
    """The folder's list by file name; empty if it is missing or damaged."""
    try:
        content = json.loads((folder / _LIST_NAME).read_bytes())
        return {name: dict(entry) for name, entry in content.items()}
    except (OSError, ValueError, TypeError, AttributeError, RecursionError):
        return {}


def _add_to_list(path: Path, kind: OutputKind) -> None:
    from synth.files.writing import write_json

    listed = _list_in(path.parent) | {path.name: {"kind": kind, "sha256": _checksum(path)}}
    write_json(path.parent / _LIST_NAME, dict(sorted(listed.items())))
