"""The numbered migrations. A file that has been released is never edited: add the next one."""

from importlib.resources import files

from smtpbridge.store.transaction import UnusableStore


def scripts() -> list[str]:
    folder = files("smtpbridge.store") / "migrations"
    return [path.read_text() for path in sorted(folder.iterdir(), key=lambda path: path.name)]


def pending(version: int, where: str) -> list[tuple[int, str]]:
    known = scripts()
    if version > len(known):
        raise UnusableStore(
            f"{where} was written by a newer release of smtpbridge (format {version}; this one reads "
            f"up to {len(known)}). Upgrade smtpbridge. The database has not been changed."
        )
    return list(enumerate(known, 1))[version:]
