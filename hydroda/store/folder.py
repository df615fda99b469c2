"""Taking a folder for a run, without losing what is in it."""

from contextlib import suppress
from pathlib import Path

from hydroda.errors import FolderError
from hydroda.store.files import partial, sha256
from hydroda.store.manifest import MANIFEST, Manifest, read_manifest


def claim(folder: Path, manifest: Manifest, force: bool) -> Manifest | None:
    """Make `folder` ready for this run. Returns the earlier attempt at it, if one is to go on."""
    if folder.exists() and not folder.is_dir():
        raise FolderError(f"{folder} is a file. Choose another folder with -o.")
    earlier = read_manifest(folder) if (folder / MANIFEST).exists() else None
    ours = set(earlier.planned) if earlier else set()
    for name in manifest.planned:
        if name not in ours and (folder / name).exists():
            raise FolderError(
                f"{folder / name} was not written by hydroda, and would be overwritten. Move it, "
                "or choose another folder with -o."
            )
    if earlier is None:
        return None
    if force:
        _clear(folder, earlier)
        return None
    if changes := _changes(earlier, manifest):
        raise FolderError(
            f"{folder} holds a run that differs in {', '.join(changes)}. Use --force to replace "
            "it, or choose another folder with -o."
        )
    return earlier


def intact(folder: Path, manifest: Manifest) -> dict[str, str]:
    """The outputs that are still as they were written."""
    return {
        name: digest for name, digest in manifest.outputs.items() if sha256(folder / name) == digest
    }


def _changes(earlier: Manifest, now: Manifest) -> list[str]:
    """Catchments are compared by content: a file may move, and one that failed may be mended."""
    keys = [key for key in now.config if key not in ("catchment", "periods")]
    changes = [f"`{key}`" for key in keys if earlier.config.get(key) != now.config[key]]
    ids = [{each["id"] for each in run.config["catchment"]} for run in (earlier, now)]
    if ids[0] != ids[1]:
        return [*changes, "its catchments"]
    for id_, basis in earlier.catchments.items():
        current = now.catchments.get(id_, {})
        if parts := [part for part in basis if basis[part] != current.get(part)]:
            return [*changes, f"the {' and '.join(parts if current else ['data'])} of {id_}"]
    if earlier.status != "complete" and earlier.versions["hydroda"] != now.versions["hydroda"]:
        changes.append("the version of hydroda")
    return changes


def _clear(folder: Path, earlier: Manifest) -> None:
    # Said first, so that a kill from here on never leaves a run that claims to be whole.
    earlier.model_copy(update={"status": "running", "outputs": {}}).write(folder)
    root = folder.resolve()
    for name in earlier.planned:
        path = folder / name
        if ".." in Path(name).parts or not path.parent.resolve().is_relative_to(root):
            continue
        path.unlink(missing_ok=True)
        partial(path).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):  # not empty
                (folder / parent).rmdir()
