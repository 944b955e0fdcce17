"""A private Postfix in a temporary folder. It listens on loopback, and delivers only where it is told to."""

import os
import re
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

from tests.harness.basics import free_port, missing, program

_MAIN = """\
compatibility_level = 3.6
queue_directory = {folder}/queue
data_directory = {folder}/data
maillog_file = {folder}/log
maillog_file_prefixes = {folder}
myhostname = relay.example.org
mydestination =
mynetworks = 127.0.0.1/32
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
alias_maps =
alias_database =
smtpd_peername_lookup = no
smtp_dns_support_level = disabled
default_transport = error:no mail leaves this instance
relay_transport = $default_transport
"""
_MASTER = """\
127.0.0.1:{port} inet n - n - - smtpd
pickup unix n - n 60 1 pickup
cleanup unix n - n - 0 cleanup
qmgr unix n - n 300 1 qmgr
rewrite unix - - n - - trivial-rewrite
bounce unix - - n - 0 bounce
defer unix - - n - 0 bounce
trace unix - - n - 0 bounce
flush unix n - n 1000? 0 flush
proxymap unix - - n - - proxymap
smtp unix - - n - - smtp
showq unix n - n - - showq
error unix - - n - - error
retry unix - - n - - error
discard unix - - n - - discard
anvil unix - - n - 1 anvil
scache unix - - n - 1 scache
postlog unix-dgram n - n - 1 postlogd
"""


class Postfix:
    """Lines in `main_cf` override the defaults. `parent` chooses the disk, and must be open to all users."""

    def __init__(self, main_cf="", master_cf="", parent=None):
        self._program = program("postfix")
        if os.geteuid():
            missing("root, which Postfix needs,")
        self._main_cf, self._master_cf, self._parent = main_cf, master_cf, parent
        self.port = free_port()

    def __enter__(self):
        # Not pytest's folder, which only its owner may enter.
        self.folder = Path(tempfile.mkdtemp(prefix="smtpbridge-postfix-", dir=self._parent))
        self.folder.chmod(0o755)
        self.config = self.folder / "config"
        self.config.mkdir()
        (self.folder / "queue").mkdir()
        for name, text in (
            ("main.cf", f"{self._defaults()}{self._main_cf}\n"),
            ("master.cf", f"{_MASTER.format(port=self.port)}{self._master_cf}\n"),
        ):
            (self.config / name).write_text(text)
            # Postfix waits for a file that has only just been written.
            os.utime(self.config / name, (time.time() - 60,) * 2)
        try:
            started = self._postfix("start")
            assert started.returncode == 0, started.stderr + self.log
            socket.create_connection(("127.0.0.1", self.port)).close()
        except BaseException:
            self.__exit__()
            raise
        return self

    def _defaults(self):
        """Without those that are overridden, about which each of Postfix's processes would warn."""
        given = re.findall(r"(?m)^(\w+) *=", self._main_cf)
        lines = _MAIN.format(folder=self.folder).splitlines(keepends=True)
        return "".join(line for line in lines if line.split()[0] not in given)

    def _postfix(self, verb):
        command = [self._program, "-c", self.config, verb]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    @property
    def log(self):
        path = self.folder / "log"
        return path.read_text(errors="replace") if path.exists() else ""

    def __exit__(self, *_):
        self._postfix("stop")
        shutil.rmtree(self.folder, ignore_errors=True)
