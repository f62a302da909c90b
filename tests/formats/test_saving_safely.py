"""Saving never costs the user a file."""

import os

import numpy as np
import pytest

from tests.support.dialects import COMMUTE, DIALECTS, contents, edited
from tests.support.networks import build
from tests.support.saving import SUFFIXES, opened, tuned
from yodo_cli.errors import ReportError, ResourceError
from yodo_cli.formats.loading import load
from yodo_cli.formats.saving.save import check_save_path, save_network


def assert_refused(original, path, words):
    before = {file: file.read_bytes() for file in path.parent.glob("*") if file.is_file()}
    with pytest.raises(ReportError, match=words):
        check_save_path(original, path)
    with pytest.raises(ReportError, match=words):
        save_network(tuned(original), original, path)
    assert {file: file.read_bytes() for file in path.parent.glob("*") if file.is_file()} == before


@SUFFIXES
def test_the_input_is_never_overwritten_even_if_yodo_wrote_it(suffix, tmp_path):
    first, path = load(DIALECTS["genie.xdsl"]), tmp_path / f"own{suffix}"
    save_network(first, first, path)
    (tmp_path / f"soft{suffix}").symlink_to(path)
    os.link(path, tmp_path / f"hard{suffix}")
    for name in ("own", "soft", "hard"):
        assert_refused(load(path), tmp_path / f"{name}{suffix}", "is the input")


@SUFFIXES
def test_only_its_own_unedited_file_is_replaced(suffix, tmp_path):
    original, path = load(DIALECTS["rows.bif"]), tmp_path / f"new{suffix}"
    for value in (0.5, 0.25):
        save_network(tuned(original, value=value), original, path)
        assert contents(load(path))["Rain"][2][1] == [1 - value, value]
    assert list(tmp_path.iterdir()) == [path]
    for content in (path.read_text().replace("dry", "arid"), "my notes", ""):
        path.write_text(content)
        assert_refused(original, path, "already exists")


@pytest.mark.parametrize("dialect", ["genie.xdsl", "hugin.net", "netica.dne"])
def test_its_own_copy_is_known_without_extended_attributes(dialect, tmp_path, monkeypatch):
    for name in ("getxattr", "setxattr"):
        monkeypatch.delattr(os, name, raising=False)
    original, path = load(DIALECTS[dialect]), tmp_path / dialect
    for value in (0.5, 0.25):
        save_network(tuned(original, value=value), original, path)
        assert contents(load(path))["Rain"][2][1] == [1 - value, value]
    assert list(tmp_path.iterdir()) == [path]
    kept = tmp_path / f"kept-{dialect}"
    kept.write_bytes(path.read_bytes())
    assert_refused(original, kept, "already exists")
    path.write_bytes(path.read_bytes().replace(b"0.75", b"0.750"))
    assert_refused(original, path, "already exists")


def test_a_file_that_another_program_holds_is_named(tmp_path, monkeypatch):
    def held(*_):
        raise PermissionError(13, "Access is denied")

    original, path = load(DIALECTS["hugin.net"]), tmp_path / "new.net"
    save_network(original, original, path)
    with monkeypatch.context() as patch, pytest.raises(ReportError, match=r"new\.net.*Close it"):
        patch.setattr(os, "replace", held)
        save_network(tuned(original), original, path)
    assert list(tmp_path.iterdir()) == [path] and contents(load(path)) == COMMUTE
    save_network(tuned(original), original, path)


def test_a_place_that_cannot_hold_the_file_is_refused(tmp_path):
    original = opened(tmp_path, edited("rows.bif"))
    (tmp_path / "folder.bif").mkdir()
    (tmp_path / "dangling.bif").symlink_to(tmp_path / "absent")
    assert_refused(original, tmp_path / "new.uai", r"End it in \.bif, \.xdsl, \.net or")
    assert_refused(original, tmp_path / "folder.bif", "is a directory")
    assert_refused(original, tmp_path / "dangling.bif", "already exists")
    assert_refused(original, tmp_path / "input" / "new.bif", "not a directory")


def test_a_file_too_large_for_the_memory_is_refused_before_the_work(tmp_path):
    roots = {f"P{number}": [0.5, 0.5] for number in range(18)}
    network = build(**roots, C=(*roots, np.full((2**18, 2), 0.5)))
    check_save_path(network, tmp_path / "new.xdsl", free_bytes=2**28)
    with pytest.raises(ResourceError, match=r"Saving .*new\.bif would need"):
        check_save_path(network, tmp_path / "new.bif", free_bytes=2**28)


def test_checking_writes_nothing_and_saving_makes_the_folders(tmp_path):
    original, path = load(DIALECTS["rows.bif"]), tmp_path / "a" / "b" / "NEW.BIF"
    check_save_path(original, path)
    assert not list(tmp_path.iterdir())
    save_network(original, original, path)
    assert contents(load(path)) == COMMUTE


def test_an_input_that_changed_after_it_was_read_is_not_patched(tmp_path):
    original = opened(tmp_path, edited("genie.xdsl"))
    (tmp_path / "input").write_text(edited("genie.xdsl", "0.45 0.55", "0.5 0.5"))
    assert_refused(original, tmp_path / "new.xdsl", "has changed")


def test_a_failed_write_leaves_the_earlier_file_and_no_draft(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    original, path = load(DIALECTS["rows.bif"]), tmp_path / "new.bif"
    save_network(original, original, path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(ReportError, match="No space left"):
        save_network(tuned(original), original, path)
    assert list(tmp_path.iterdir()) == [path]
    assert contents(load(path)) == COMMUTE
