"""A bounded cache of decoded sections."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any

_LOCKS = 64


class SectionCache:
    """Keeps the sections that were used last. Two threads never decode the same one.

    Args:
        max_bytes: The memory that they may take. The latest one is kept whatever its size.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._sections: OrderedDict[Hashable, Any] = OrderedDict()
        self._sizes: dict[Hashable, int] = {}
        self._bytes = 0
        self._lock = threading.Lock()
        self._decoding_locks = [threading.Lock() for _ in range(_LOCKS)]

    def get(self, key: Hashable, decode: Callable[[], Any]) -> Any:
        """Return the section of this key, and call `decode` for it if it is not there."""
        with self._decoding_locks[hash(key) % _LOCKS]:
            section = self._sections.get(key) or decode()
            with self._lock:
                self._sections[key] = section
                self._sections.move_to_end(key)
                # A section grows while it is magnified, so it is measured at every use.
                size = section.nbytes
                self._bytes += size - self._sizes.get(key, 0)
                self._sizes[key] = size
                while len(self._sections) > 1 and self._bytes > self._max_bytes:
                    oldest, _ = self._sections.popitem(last=False)
                    self._bytes -= self._sizes.pop(oldest)
            return section

    def __contains__(self, key: Hashable) -> bool:
        return key in self._sections
