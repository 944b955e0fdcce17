"""Reads the raw settings: the file, then the environment over it, then credentials where either names one."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Key = tuple[str | int, ...]
_PREFIX = "SMTPBRIDGE_"
CONFIG_VARIABLE = "SMTPBRIDGE_CONFIG"
_SECRET_NAME = re.compile("password|secret|token")
# What stands in for a credential that cannot be read, so that the rest can still be checked.
_STAND_INS = {
    "database": "postgresql://unread.invalid",
    "relay": "smtp://unread.invalid",
    "url": "https://unread.invalid",
    "proxy": "https://unread.invalid",
}
_PATH_NAMES = ("certificate", "key", "ca_file")


class ConfigError(Exception):
    def __init__(self, mistakes: list[str]) -> None:
        super().__init__("\n".join(mistakes))
        self.mistakes = mistakes


def spell(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


@dataclass
class Raw:
    table: dict[str, Any]
    # The variable that set each key, and the credential that each key needs but cannot have.
    from_environment: dict[Key, str] = field(default_factory=dict)
    unread: dict[Key, str] = field(default_factory=dict)


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    # Byte by byte, so that one line from an old editor does not garble the rest.
    text = data.decode("utf-8-sig", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]", lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def _parse(path: Path) -> dict[str, Any]:
    try:
        text = re.sub(r"\r+\n|\r", "\n", _decode(path.read_bytes())).rstrip("\x1a\0")
    except OSError as error:
        hint = "Run this with sudo" if isinstance(error, PermissionError) else "Name it with --config"
        raise ConfigError([f"{path}: the file cannot be read: {error.strerror}. {hint}."]) from None
    # Pasted from a web page: no-break spaces as indentation, or around the equals sign.
    text = re.sub(r"(?m)^[^\"'\n]+", lambda match: match[0].replace("\u00a0", " "), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hint = "Text needs straight quotes around it, and each key or table may stand only once"
        if re.search("[“”‘’]", line):
            hint = 'That line has curly quotes; use straight ones (")'
        elif line.startswith("```"):
            hint = "Remove the lines of backticks that came with a copied example"
        elif "\\" in line:
            hint = "Put text that holds a backslash in 'single quotes'"
        raise ConfigError([f"{path}: not valid TOML: {error}. {hint}."]) from None


def _slot(node: Any, name: str) -> str | int:
    if isinstance(node, list):
        index = min(int(name), len(node))
        node.extend([{}] * (index == len(node)))
        return index
    # A variable's name cannot keep a key's case, dashes or dots.
    return next((key for key in node if re.sub("[-.]", "_", key.lower()) == name), name)


def _overlay(raw: Raw, variable: str, text: str) -> None:
    names = variable[len(_PREFIX) :].lower().split("__")
    value: Any = text
    if text.startswith(("[", "{")) and not _SECRET_NAME.search(names[-1]):
        with suppress(ValueError):
            value = json.loads(text)
    node: Any = raw.table
    key: Key = ()
    for name, following in zip(names, [*names[1:], None], strict=True):
        if not isinstance(node, dict) and not (isinstance(node, list) and name.isdigit()):
            raise ConfigError([f"{variable}: {spell(key)} has no {name} to set."])
        slot = _slot(node, name)
        key += (slot,)
        node_of_slot: Any = node
        if following is None:
            node_of_slot[slot] = value
        elif isinstance(node, dict) and slot not in node:
            node[slot] = [] if following == "0" else {}
        node = node_of_slot[slot]
    raw.from_environment[key] = variable


def _is_path(key: Key) -> bool:
    return key[-1] == "ca_file" or (key[0] == "listeners" and key[-1] in _PATH_NAMES)


def _resolve(raw: Raw, node: Any, key: Key, folder: Path, credentials: str | None) -> Any:
    if isinstance(node, dict) and key and set(node) == {"credential"}:
        name = str(node["credential"])
        with suppress(OSError):
            if credentials and "/" not in name:
                text = _decode(Path(credentials, name).read_bytes()).rstrip("\r\n")
                return str(Path(credentials, name)) if _is_path(key) else text
        raw.unread[key] = name
        return _STAND_INS.get(str(key[-1]), "unread-credential")
    if isinstance(node, dict):
        return {name: _resolve(raw, item, (*key, name), folder, credentials) for name, item in node.items()}
    if isinstance(node, list):
        return [_resolve(raw, item, (*key, index), folder, credentials) for index, item in enumerate(node)]
    return str(folder / node) if isinstance(node, str) and _is_path(key) else node


def read(path: Path, environment: Mapping[str, str] = os.environ) -> Raw:
    raw = Raw(_parse(path))
    for variable, text in sorted(environment.items()):
        if variable.upper().startswith(_PREFIX) and variable != CONFIG_VARIABLE:
            _overlay(raw, variable, text)
    raw.table = _resolve(raw, raw.table, (), path.absolute().parent, environment.get("CREDENTIALS_DIRECTORY"))
    return raw
