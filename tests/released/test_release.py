"""Programs written against each release keep working. The JSON files are never edited."""

import json
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot
from released.freeze import programs, public_callables, signature_of
from support import ROOT

RELEASES = {
    release: {file.stem: json.loads(file.read_text()) for file in folder.glob("*.json")}
    for release in ("0.1", "0.2")
    for folder in [Path(__file__).parent / release]
}
# Each is run once. Those that today's manual still has are run by its own tests.
TODAYS = [lines for _, lines in programs(ROOT)]
PROGRAMS = {
    "\n".join(lines): f"{release}-{name}"
    for release, frozen in RELEASES.items()
    for name, lines in frozen["programs"].items()
    if lines not in TODAYS
}
# The new default of each does what the old one did. `cumulative` warns of counts that never fall
# unless False is written out. `method` is "penalized" but for shocks, whose estimates were biased.
NOW_NONE = ("cumulative", "method")
# Their constructors take internal objects, which no public call returns.
MADE_BY_THE_LIBRARY = ("xh.Fit", "xh.Summary")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("code", PROGRAMS, ids=PROGRAMS.values())
def test_released_programs_run(code, tmp_path, monkeypatch):
    name = PROGRAMS[code]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name])
    exec(compile(code, name, "exec"), {"__name__": "__main__"})
    pyplot.close("all")


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_keep_their_meaning(release):
    current = {name: signature_of(value) for name, value in public_callables()}
    broken = []
    for name, old in RELEASES[release]["signatures"].items():
        new = current[name]
        if name in MADE_BY_THE_LIBRARY:
            continue
        old = [[*p[:2], "None"] if p[0] in NOW_NONE else p for p in old]
        positional = [p for p in old if p[1].startswith("POSITIONAL")]
        defaults = {p[0]: p[2] for p in new}
        added = [p for p in new if p[0] not in {q[0] for q in old} and "VAR" not in p[1]]
        if (
            [p[:2] for p in positional] != [p[:2] for p in new[: len(positional)]]
            or any(p[0] not in defaults or p[2] not in (None, defaults[p[0]]) for p in old)
            or any(p[2] is None for p in added)
        ):
            broken.append((name, old, new))
    assert not broken
