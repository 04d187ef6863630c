import runpy
from dataclasses import replace
from pathlib import Path

from theorycheck.language.catalogue import CATALOGUE

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "catalogue.md").read_text(encoding="utf-8")


def test_the_manual_has_the_signature_and_description(entry):
    assert f"| `{entry.signature}` | {entry.description} |" in PAGE


def test_the_manual_and_the_plain_versions_cover_the_same_entries(by_hand):
    shipped = {name for name, entry in CATALOGUE.items() if entry.topic != "user"}
    assert set(by_hand.BY_HAND) == shipped
    assert f"can call {len(shipped)} named statistics" in PAGE


def test_the_verification_script_fails_when_an_entry_is_not_confirmed(monkeypatch, capsys):
    monkeypatch.setitem(CATALOGUE, "cv", replace(CATALOGUE["cv"], law="X ~ student_t(1)"))
    monkeypatch.setattr("sys.argv", ["catalogue_verify.py", "sharpe", "cv"])
    assert runpy.run_path(str(ROOT / "benchmarks" / "catalogue_verify.py"))["main"]() == 1
    printed = capsys.readouterr().out
    assert "1 of 2 are confirmed" in printed
    assert "`cv` is non-regular" in printed
