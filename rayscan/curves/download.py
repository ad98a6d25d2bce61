"""Downloading the catalogue's files. Nothing else in rayscan.curves touches the network."""

from pathlib import Path
from urllib.parse import quote

from rayscan.common.errors import InputError, RayscanError
from rayscan.common.paths import PathLike
from rayscan.common.textfiles import writing
from rayscan.curves.sources import Source, catalogue, curves_folder, is_intact

_TIMEOUT = 30  # seconds of silence from the server


def fetch(directory: PathLike | None = None, *, mirror: str | None = None) -> Path:
    """Download the catalogue's files that `directory` lacks, check them, and return the folder.

    The default folder is `curves` in rayscan's cache. `mirror` is the address of a web folder
    that holds the same files, to use in place of their original addresses.
    """
    if mirror is not None and not mirror.startswith(("http://", "https://")):
        raise InputError(f"The mirror {mirror!r} is no web address. Begin it with http(s)://.")
    folder = curves_folder(directory)
    missing = []
    for source in catalogue():
        with writing(folder / source.file) as path:
            if not path.exists():
                missing.append(source)
            elif not is_intact(source, folder):
                # It may be the user's own file under the same name, so it is never overwritten.
                raise InputError(
                    f"{path} exists and is not the catalogue's {source.name} curve. "
                    "Move or delete it, or fetch into another folder."
                )
    for source in missing:
        url = source.url if mirror is None else f"{mirror.rstrip('/')}/{quote(source.file)}"
        with writing(folder / source.file):
            _download(source, url, folder)
    return folder


def _download(source: Source, url: str, folder: Path) -> None:
    import pooch

    try:
        pooch.retrieve(
            url,
            known_hash=f"sha256:{source.sha256}",
            fname=source.file,
            path=folder,
            downloader=pooch.HTTPDownloader(timeout=_TIMEOUT),
        )
    except OSError as error:
        # The network's errors are OSErrors too. Unlike the disk's, they carry a response.
        if not hasattr(error, "response"):
            raise
        answer = error.response
        cause = "no connection" if answer is None else f"HTTP {answer.status_code} {answer.reason}"
        raise RayscanError(
            f"Cannot download {url}: {cause}. Check the network and try again, or fetch the "
            "curves on another machine and pass their folder with `--curves DIR`."
        ) from None
    except ValueError:
        raise RayscanError(
            f"{url} does not have the catalogue's checksum for {source.name}, so it was discarded. "
            "A proxy or a login page may have answered: try again from another network."
        ) from None
