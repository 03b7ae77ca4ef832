"""What is kept of each release, in a folder named for its version. The keys and passwords open these dumps alone."""

import gzip
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
KINDS = ("sqlite", "postgresql")


def migration_hashes():
    # Read as text, because git may change the line endings.
    files = sorted((HERE.parents[1] / "migrations/versions").glob("*.py"))
    return {file.name: hashlib.sha256(file.read_text("utf-8").encode()).hexdigest() for file in files}


@dataclass(frozen=True)
class Release:
    folder: Path

    def dump(self, kind):
        return self._read(f"{kind}.sql.gz")

    def record(self, kind):
        """The dump's `secrets`, and the `answers` that the release gave from it, by path."""
        return json.loads(self._read(f"{kind}.json.gz"))

    @property
    def exports(self):
        """Of the SQLite database."""
        return sorted((self.folder / "exports").glob("*.jsonl"))

    @property
    def corrected_since(self):
        """The trials in which today's rules are more cautious."""
        return {"1.1.0": ("singly",)}.get(self.folder.name, ())

    @property
    def migrations(self):
        return json.loads((self.folder / "migrations.json").read_text())

    def save(self, dumps, records, exports):
        self.folder.mkdir()
        for kind in KINDS:
            self._write(f"{kind}.sql.gz", dumps[kind])
            self._write(f"{kind}.json.gz", json.dumps(records[kind], indent=1))
        (self.folder / "exports").mkdir()
        for name, raw in exports.items():
            (self.folder / "exports" / f"{name}.jsonl").write_bytes(raw)
        (self.folder / "migrations.json").write_text(json.dumps(migration_hashes(), indent=2) + "\n")

    def _read(self, name):
        return gzip.decompress((self.folder / name).read_bytes()).decode()

    def _write(self, name, text):
        (self.folder / name).write_bytes(gzip.compress(text.encode(), mtime=0))


RELEASES = [Release(folder) for folder in sorted(HERE.glob("[0-9]*"))]
MESSY_SET = Release(HERE / "1.0.0" / "messy")
"""Trials in which that release gave unsafe advice: see make_messy.py."""
COMMITTEE_SET = Release(HERE / "1.1.0" / "committee")
"""Trials with rulings, proposals, holds and deaths standing: see make_committee.py."""
