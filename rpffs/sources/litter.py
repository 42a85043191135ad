"""Recognises litter: trash folders, snapshots and the like, which systems leave on a drive.

Litter is shown, but its contents are not indexed.
"""

import re

_FOLDERS = (
    # Windows
    r"\$RECYCLE\.BIN|RECYCLE[RD]|System Volume Information|FOUND\.\d{3}|@GMT-[\d.-]+|DfsrPrivate",
    # macOS
    r"\.Trashes|__MACOSX|\.Apple(Double|DB|Desktop)|\.Spotlight-V100|\.fseventsd|RESOURCE\.FRK",
    r"\.TemporaryItems|\.DocumentRevisions-V100|\.MobileBackups|Backups\.backupdb",
    r"Network Trash Folder|Temporary Items",
    # Linux
    r"\.Trash(-\d+)?|lost\+found|\.snap(shots?)?|\.zfs|\.thumbnails|timeshift(-btrfs)?",
    # File servers and programs that keep folders in step
    r"[#@.]recycle|[#~]snapshot|@Recently-Snapshot|@sharesnap|@eaDir|@tmp|\.?@__thumb|\.streams",
    r"\.wdmc|\.ckpt|\.stversions|\.dropbox\.cache|\.sync|\.SynologyWorkingDirectory",
)
_FOLDER = re.compile("|".join(_FOLDERS), re.IGNORECASE)
_DESKTOP_TRASH = "/share/Trash"
# Resource forks, and files that were deleted while open or by a phone.
_FILE_PREFIXES = ("._", ".fuse_hidden", ".nfs", ".smbdelete", ".trashed-")


def is_litter_folder(path: str) -> bool:
    return bool(_FOLDER.fullmatch(path.rpartition("/")[2])) or path.endswith(_DESKTOP_TRASH)


def is_litter_file(name: str) -> bool:
    return name.startswith(_FILE_PREFIXES)
