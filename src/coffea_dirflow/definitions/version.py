"""The versions of the package and of what it stores."""

__version__ = "0.3.0"

#: Of files written by `save` and of pickled objects alike: see docs/file-format.md.
FORMAT_VERSION = 11


def require_readable(version: int, what: str) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"cannot open {what}: format version {version} is newer than version {FORMAT_VERSION}, "
            f"which coffea-dirflow {__version__} reads. Upgrade coffea-dirflow"
        )
