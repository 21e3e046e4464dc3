"""A driver on a mount that remembers absent names, with its workers on another."""

import errno
import os
from pathlib import Path

import pytest

import openend
from openend.execution.store import lock
from openend.execution.store.directory import Directory


class Mount:
    """As NFS does, remembers that a name was absent until its directory is opened again.

    It acts on this process's look-ups through descriptors. Workers, and files that a test writes
    by their paths, are on the other machine.
    """

    def __init__(self):
        self.absent = {}
        self._stat = os.stat

    def _check(self, name, dir_fd, making):
        for step in [*reversed(Path(name).parents[:-1]), Path(name)]:
            inode = self._stat(step.parent, dir_fd=dir_fd).st_ino
            absent = self.absent.setdefault(inode, set())
            if making and step == Path(name):
                absent.discard(step.name)
            elif step.name in absent or not os.access(step, os.F_OK, dir_fd=dir_fd):
                absent.add(step.name)
                raise FileNotFoundError(errno.ENOENT, "No such file or directory", str(name))

    def looking_up(self, call):
        def look_up(name, *arguments, dir_fd=None, **options):
            if dir_fd is not None:
                making = call.__name__ == "open" and arguments[0] & os.O_CREAT
                self._check(name, dir_fd, making or call.__name__ == "mkdir")
            result = call(name, *arguments, dir_fd=dir_fd, **options)
            if call.__name__ == "open":
                self.absent.pop(os.fstat(result).st_ino, None)
            return result

        return look_up

    def renaming(self, call):
        def rename(name, new_name, *, src_dir_fd=None, dst_dir_fd=None):
            if dst_dir_fd is not None:
                self._check(new_name, dst_dir_fd, making=True)
            call(name, new_name, src_dir_fd=src_dir_fd, dst_dir_fd=dst_dir_fd)

        return rename


@pytest.fixture
def nfs(monkeypatch):
    mount = Mount()
    for name in ("open", "stat", "lstat", "unlink", "mkdir"):
        monkeypatch.setattr(os, name, mount.looking_up(getattr(os, name)))
    monkeypatch.setattr(os, "replace", mount.renaming(os.replace))


def test_the_stand_in_hides_a_new_file_from_a_held_descriptor(nfs, tmp_path):
    held = Directory(tmp_path)
    for _ in range(2):
        with pytest.raises(FileNotFoundError):
            os.stat("new", dir_fd=held.descriptor)
        (tmp_path / "new").touch()


@pytest.mark.parametrize("name", ["new", "folder/new", "new/new"])
@pytest.mark.parametrize("look_up", [Directory.read, Directory.stat])
def test_a_file_that_another_machine_made_is_found(nfs, tmp_path, name, look_up):
    (tmp_path / "folder").mkdir()
    held = Directory(tmp_path)
    assert look_up(held, name) is None
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("here")
    assert look_up(held, name)


def test_what_another_machine_made_can_be_entered_and_removed(nfs, tmp_path):
    held = Directory(tmp_path)
    for name, use in (("a", held.find), ("b", held.make), ("c", held.remove_tree)):
        assert held.find(name) is None
        (tmp_path / name).mkdir()
        assert use(name) or not (tmp_path / name).exists()
    assert held.stat(lock.LOCK_FILE) is None
    (tmp_path / lock.LOCK_FILE).touch()
    held.remove(lock.LOCK_FILE)
    assert held.names() == ["a", "b"]


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:the cap")
def test_rounds_see_the_blocks_that_workers_wrote(client, nfs, tiny, tmp_path):
    openend.run_quantiles(tiny, out=tmp_path, target_se=1e-4, paths=3000, client=client)
    assert "3,000 standard normal paths" in (tmp_path / "table.md").read_text()
