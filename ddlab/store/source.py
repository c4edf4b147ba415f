"""Where a record is stored, and what has been read of it so far."""

from typing import Any

from ddlab.errors import DdlabError, StorageError
from ddlab.store.catalogue import Catalogue, Entry, folded


class Source:
    """The stored side of a `Record`. Give `revision` or `contents` if they are at hand."""

    def __init__(
        self,
        entry: Entry,
        catalogue: Catalogue,
        *,
        revision: int | None = None,
        contents: dict[str, Any] | None = None,
    ) -> None:
        self.entry = entry
        self.catalogue = catalogue
        self._revision = revision
        self._contents = contents

    @property
    def revision(self) -> int:
        if self._revision is None:
            own = self.entry.header
            self._revision = 1 + sum(
                folded(entry.header["name"]) == folded(own["name"])
                and (entry.header["created"], other) < (own["created"], own["id"])
                for other, entry in self.catalogue.listing("records").entries.items()
            )
        return self._revision

    @property
    def contents(self) -> dict[str, Any]:
        """The item, the predictions and the program if there is one, by those names."""
        return self.load() if self._contents is None else self._contents

    def load(self) -> dict[str, Any]:
        """Read the contents from the file, or raise StorageError."""
        from ddlab.store import kinds  # brings in the physics, which no query needs

        stored = self.entry.read()
        known: dict[int, Any] = {}
        try:
            kinds.check_version(stored)
            parts = [part for part in ("item", "predictions", "program") if part in stored]
            self._contents = {part: kinds.decode(stored[part], known) for part in parts}
        except DdlabError as error:
            raise StorageError(
                f"Cannot load record {stored['id']} ({stored['name']!a}): {error}"
            ) from error
        return self._contents
