"""A folder of results: `manifest.json`, and numbered parts that are each written whole or not."""

import io
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from baselines._support.provenance import claim_folder, read_record, versions
from femto_env._inner import atomic_file, read_arrays, write_text

FORMAT = 1


def new_manifest(
    kind: str, command: str, parts: int, settings: dict[str, Any], **notes: Any
) -> dict[str, Any]:
    """`settings` decide the results, and a rerun must match them. `notes` only describe them."""
    head = {"format": FORMAT, "kind": kind, "command": command, "parts": parts}
    return {**head, "settings": settings, **notes, "versions": versions()}


class Store:
    """The results in `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._manifest = folder, folder / "manifest.json"

    def manifest(self) -> dict[str, Any]:
        """What the results are, and how they were made."""
        if not self._manifest.exists():
            raise ValueError(f"{self.folder} holds no results: it has no manifest.json")
        return read_record(self._manifest, FORMAT)

    def claim(self, manifest: dict[str, Any]) -> None:
        """Start a study here, or check that the one here is the same."""
        if self._manifest.exists():
            self.check_kind(manifest["kind"])
            # A study that failed before its first part has nothing to protect.
            if not any(self.folder.glob("parts/*.npz")):
                self.rewrite(manifest)
        claim_folder(self._manifest, manifest)

    def check_kind(self, kind: str) -> None:
        """Refuse to write among the results of another command."""
        if self._manifest.exists() and (found := self.manifest().get("kind")) != kind:
            raise ValueError(f"{self.folder} holds the results of {found}; choose another --out")

    def check_free(self, patterns: Iterable[str]) -> None:
        """Refuse to replace files that are not known to be earlier results."""
        for pattern in () if self._manifest.exists() else patterns:
            for path in self.folder.glob(pattern):
                raise ValueError(f"{path} would be overwritten; move it, or choose another --out")

    def rewrite(self, manifest: dict[str, Any]) -> None:
        """Put a manifest in place of any that is there."""
        write_text(self._manifest, json.dumps(manifest, indent=1) + "\n")

    def part(self, index: int) -> Path:
        """Where a part is, or will be."""
        return self.folder / "parts" / f"{index:06d}.npz"

    def write(self, index: int, content: bytes) -> None:
        """Store a part."""
        self.part(index).parent.mkdir(exist_ok=True)
        with atomic_file(self.part(index)) as file:
            file.write(content)

    def rounds(self, index: int) -> pd.DataFrame:
        """A part that `pack_rounds` made."""
        try:
            columns = read_arrays(self.part(index))
        except ValueError as error:
            raise ValueError(
                f"{self.part(index)}: {error}; delete it, and run the study again"
            ) from None
        del columns["format"]
        # The first release kept no gaps.
        return pd.DataFrame(columns | {"gap": columns.get("gap", np.nan)})


def pack(**arrays: Any) -> bytes:
    """The content of a part."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, format=FORMAT, **arrays)
    return buffer.getvalue()


def pack_rounds(rounds: pd.DataFrame) -> bytes:
    """The content of a part that holds a table of rounds."""
    columns = {str(name): rounds[name].to_numpy() for name in rounds}
    return pack(**columns | {"policy": columns["policy"].astype(str)})
