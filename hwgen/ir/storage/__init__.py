"""The versioned network folder. docs/file-format.md describes it."""

from hwgen.ir.storage.folder import FILES, NETWORK_FILE, StoredNetwork, fingerprint, load, save
from hwgen.ir.storage.schema import VERSION

__all__ = ["FILES", "NETWORK_FILE", "VERSION", "StoredNetwork", "fingerprint", "load", "save"]
