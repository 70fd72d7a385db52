"""Writing and reading saved files."""

import os
import pickle
import secrets
import shutil
from pathlib import Path
from typing import IO, Any, TypeAlias

from . import payloads

#: A path, or a file that is open for bytes.
File: TypeAlias = str | os.PathLike[str] | IO[bytes]


def save(thing: object, file: File) -> None:
    """Pickle to an open file; or to a path, which is replaced only once the new file is whole."""
    content = pickle.dumps(thing, 4)
    if hasattr(file, "write"):
        file.write(content)
        return
    target = Path(os.path.realpath(file))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(file)) from error
    finally:
        draft.unlink(missing_ok=True)


def load(file: File) -> Any:
    """Open a saved result or model, from a path or an open file.

    A saved file is a pickle, and loading one runs code. Open only files from a source that you trust.

    Parameters
    ----------
    file : str, path or file
        A path, or a file that is open for reading bytes.

    Returns
    -------
    object
        Whatever was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is no pickle, or was saved in a newer format than this release reads.
    """
    try:
        return payloads.loads(file.read() if hasattr(file, "read") else Path(file).read_bytes())
    except (pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{file} is not a saved result, or is damaged: {error}") from error
