"""Which reader suits a file, and which files of a folder are a recording.

Where each format states its rate and start:

- WAV, RF64, FLAC, Broadcast WAV: the header.
- a scope's or logger's table: its times, or its notes.
- a gyro's table, or a phone's two: its times.
- `.npy`, time × channels: `--rate`.
- MATLAB up to version 7: a vector such as `t` or `time`, a first column that rises steadily, or a number such as
  `fs`, `dt` or `Tinterval`.
- MATLAB 7.3: the same. It needs the extra `instruments`.
- TDMS from LabVIEW or an NI logger: the waveform's properties, or a channel of times. It needs the extra
  `instruments`.
- COMTRADE: `.cfg` with `.dat`, or `.cff`: the header, with its time code. It needs the extra `instruments`.
- MDF 4: the master channel and the header. It needs the extra `instruments`.
- an interrogator's file: Silixa TDMS, SEG-Y, and all else that DASCore reads, with any suffix: the header. It needs
  the extra `das`.

Of channels at several rates, the group with the most samples is read.

- A table may have 4,096 columns, and 200,000 characters in a line. Any other file may have 100,000 channels.
- Tables, sound files, MDF and MATLAB 7.3 are read in pieces. Older MATLAB files and COMTRADE records are read whole.
- A table over 8 MB is parsed once, into a temporary file of 4 bytes for each value. Without room it is parsed twice.
- A pause between the segments of one TDMS waveform is not seen, unless the file has a channel of times.
"""

import logging
import os
import re
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from wayside import InputError

log = logging.getLogger(__name__)

SOUND = "wayside_drivers.files.sound:SoundReader"
DAS = "wayside_drivers.files.das:DasReader"
TABLE = "wayside_drivers.files._tables:reader_of_table"
_NPY = "wayside_drivers.files.npy:NpyReader"
_CAPTURE = "wayside_drivers.files.capture:CaptureReader"
_MATLAB = "wayside_drivers.files._matlab:MatlabReader"
_TDMS = "wayside_drivers.files._tdms:TdmsReader"
_COMTRADE = "wayside_drivers.files._comtrade:ComtradeReader"
_MDF = "wayside_drivers.files._mdf:MdfReader"

_BY_MAGIC = {
    b"RIFF": SOUND,
    b"RF64": SOUND,
    b"fLaC": SOUND,
    b"\x93NUMPY": _NPY,
    b"\x89HDF": DAS,
    b"TDSm": _TDMS,
    b"WAYCAPT": _CAPTURE,
    b"MATLAB 5.0": _MATLAB,
    b"MATLAB 7.3": _MATLAB,
    b"MDF     ": _MDF,
    b"UnFinMF ": _MDF,
}
_BY_SUFFIX = {
    **dict.fromkeys((".wav", ".bwf", ".rf64", ".w64", ".flac", ".aif", ".aiff"), SOUND),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".sgy", ".segy"), DAS),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".lvm", ".asc"), TABLE),
    **dict.fromkeys((".cfg", ".cff"), _COMTRADE),
    **dict.fromkeys((".mf4", ".mdf"), _MDF),
    ".tdms": _TDMS,
    ".mat": _MATLAB,
    ".npy": _NPY,
    ".capture": _CAPTURE,
}
_NOT_READ = {
    ".dxd .dxz .d7d .d7z": ("a Dewesoft file", "Export it from DewesoftX as MATLAB, MDF4, TDMS or CSV."),
    ".wfm .isf .trc .wdf": ("an oscilloscope's own file", "Save the waveform as CSV or MATLAB."),
    ".psdata": ("a PicoScope file", "Save the waveform as CSV or MATLAB."),
    ".xlsx .xls .ods": ("a spreadsheet's own file", "Save it as CSV."),
    ".mp3 .m4a .aac .ogg .opus .wma": ("sound with lossy compression", "Record or export it as WAV or FLAC."),
    ".zip .gz .7z .tar": ("an archive", "Unpack it, and give the folder."),
    ".tdms_index": ("the index of a TDMS file", "Give the .tdms file."),
}
_NO_RECORDING = re.compile(
    r"(?i)readme.*|licen[cs]e.*|(.*[._-])?labels\.csv|thumbs\.db|.*\.(tdms_index|md|png|jpe?g|pdf|py)"
)


def reader_name(path: Path) -> str:
    """By the file's first bytes, or failing that by its name. DASCore is asked about anything else."""
    if path.is_dir():
        if _is_one_fibre_file(path):
            return DAS
        raise InputError(f"{path}: this is a folder, not a file")
    head = _head(path)
    if not head:
        raise InputError(f"{path}: the file is empty")
    if name := _known(path, head):
        return name
    for suffixes, (what, advice) in _NOT_READ.items():
        if path.suffix.lower() in suffixes.split():
            raise InputError(f"{path}: this is {what}, which Wayside does not read. {advice}")
    if head.startswith(b"MULTI_STREAM_FILE"):
        raise InputError(f"{path}: this is {'. '.join(_NOT_READ['.dxd .dxz .d7d .d7z'])}")
    # DASCore would load a pickle, and that runs whatever code it holds.
    if re.match(rb"\x80[\x02-\x05]", head) and b"dascore" in head:
        raise InputError(f"{path}: this is a Python pickle, which can run code when it is read. Save it as DASDAE.")
    if _dascore_knows(path, head):
        return DAS
    if _is_text(head) and len(re.findall(rb"(?m)^[-+.\d][-+.,;:\deE\t ]*\r?$", head)) >= 3:
        return TABLE
    more = "" if find_spec("dascore") else " For interrogators' own formats, run: pip install '.[das]'"
    raise InputError(f"{path}: not a kind of recording that Wayside reads ({', '.join(sorted(_BY_SUFFIX))}).{more}")


def files_in(folder: Path) -> list[Path]:
    """The recordings in a folder and in those inside it, in the order of their names: take2 before take10."""
    if _is_one_fibre_file(folder):
        return [folder]
    files = sorted(_walk(folder), key=_natural)
    kinds = {file: _known(file, _head(file)) for file in files if not _NO_RECORDING.fullmatch(file.name)}
    found = [file for file, kind in kinds.items() if kind and not (kind == _COMTRADE and file.suffix.lower() == ".dat")]
    # Tables beside recordings of another kind are notes, labels or results.
    found = [file for file in found if kinds[file] != TABLE] or found or list(kinds)
    if not found:
        raise InputError(f"{folder}: there is no recording in this folder")
    kept = set(found)
    if left := [file.name for file in kinds if file not in kept and kinds[file] != _COMTRADE]:
        log.warning("%s: not part of the recording: %s%s", folder, ", ".join(left[:5]), ", …" * (len(left) > 5))
    return found


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: {error.strerror}")

    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith((".", "__", "$", "System Volume"))]
        yield from (file for name in names if not name.startswith(".") and (file := Path(parent, name)).is_file())


def _natural(path: Path) -> list[tuple[str, int]]:
    return [(text, int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d*)", str(path).casefold())]


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(4096)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _known(path: Path, head: bytes) -> str | None:
    if path.suffix.lower() == ".dat" and any(path.with_suffix(suffix).is_file() for suffix in (".cfg", ".CFG")):
        return _COMTRADE
    by_magic = (name for magic, name in _BY_MAGIC.items() if head.startswith(magic))
    return next(by_magic, _BY_SUFFIX.get(path.suffix.lower()))


def _is_text(head: bytes) -> bool:
    return not re.search(rb"[\x00-\x08]", head)


def _is_one_fibre_file(folder: Path) -> bool:
    """DASCore's XMLBinary format is a folder."""
    return (folder / "metadata.xml").is_file() and any(folder.glob("*.raw"))


def _dascore_knows(path: Path, head: bytes) -> bool:
    if b"dascore" in head[:200] or not find_spec("dascore"):
        return False
    from wayside_drivers.files.das import _format_of

    return _format_of(path) is not None
