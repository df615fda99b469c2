"""The example configs and sample data that ship with the package."""

from pathlib import Path

from hydroda.errors import FolderError
from hydroda.store.files import atomic_write


def _bundled() -> Path:
    """Inside the package when installed from a wheel; beside it in a checkout."""
    package = Path(__file__).parent.parent
    return package / "bundled" if (package / "bundled").is_dir() else package.parent


def write_examples(folder: Path) -> list[Path]:
    """Copy the examples, unless a file of the user's would be lost."""
    root = _bundled()
    sources = [path for part in ("configs", "data") for path in sorted((root / part).iterdir())]
    copies = {
        folder / path.relative_to(root): path.read_bytes() for path in sources if path.is_file()
    }
    try:
        for target, content in copies.items():
            if target.exists() and target.read_bytes() != content:
                raise FolderError(
                    f"{target} exists and differs from the example, so nothing was written. Move "
                    "it, or choose another folder."
                )
        for target, content in copies.items():
            with atomic_write(target) as scratch:
                scratch.write_bytes(content)
    except OSError as error:
        raise FolderError(f"cannot write to {folder}: {error.strerror}.") from None
    return list(copies)
