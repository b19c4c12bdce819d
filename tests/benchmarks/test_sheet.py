"""The benchmark sheet, and the measuring of commands on the host."""

import json
import sys

import pytest

from somnedge.benchmarks.accuracy import shipped as accuracy
from somnedge.benchmarks.cost.host import Cost, measure, timing_note
from somnedge.benchmarks.cost.speed import peer_of
from somnedge.benchmarks.sheet.costs import make_sheet
from somnedge.benchmarks.sheet.published import untrained
from somnedge.common.errors import InputError
from somnedge.common.types import no_progress
from somnedge.models.catalog import load_bundle
from somnedge.training.recipes.published_ppg.settings import ScreenerSettings


def test_the_sheet_sets_a_model_beside_its_paper_and_the_peer(tmp_path):
    bundles = [load_bundle(name) for name in ("somnnet-binary", "somnstream")]
    make_sheet(bundles, ["cortex-m4"], [], no_progress).write(tmp_path)
    binary, stream = json.loads((tmp_path / "sheet.json").read_bytes())["models"]
    # Table II of the paper, and 3.3 mA at 3 V and 64 MHz.
    assert (binary["operations"]["parameters"], binary["operations"]["additions"]) == (27094, 1179946)
    ours = binary["cpus"]["cortex-m4"]
    assert ours["energy_uj"] == pytest.approx(ours["cycles"] / 64e6 * 3.3e-3 * 3 * 1e6)
    assert ours["cycles"] < ours["per_second"]["cycles"] < ours["peer"]["cycles"]
    assert stream["paper"] is None and stream["cpus"]["cortex-m4"]["peer"] is None
    page = (tmp_path / "sheet.md").read_text("utf-8")
    assert f"| `somnnet-binary` | {ours['cycles']:,} |" in page and "68.22% of seconds right" in page
    assert "| Always normal | 0.500 |" in page


def test_the_peer_was_measured_for_the_published_network_that_the_sheet_builds():
    assert peer_of(untrained(ScreenerSettings()).graph, "cortex-m4") is not None
    assert peer_of(untrained(ScreenerSettings(width=2, units=4)).graph, "cortex-m4") is None


@pytest.mark.skipif(sys.platform == "win32", reason="Windows reports no peak memory")
def test_a_command_s_memory_is_its_own_and_its_failure_is_told():
    held = b"x" * 300_000_000  # Which a child of this process would be charged for.
    small, large = (
        measure(size, program=("-Sc", "import sys; b'x' * int(sys.argv[1])")) for size in (1, len(held) // 3)
    )
    assert small.memory_mb < 50 and large.memory_mb - small.memory_mb == pytest.approx(100, abs=15)
    with pytest.raises(InputError, match=r"failed \(no such night\)"):
        measure("score", program=("-Sc", "raise SystemExit('error: no such night.')"))


def test_times_from_a_busy_machine_say_so():
    assert "busy" in timing_note([Cost(wall_s=30, cpu_s=10, memory_mb=1)])
    assert "busy" not in timing_note([Cost(wall_s=8, cpu_s=10, memory_mb=1)])


def test_accuracy_stands_beside_energy_for_a_model_and_the_rules(tmp_path, monkeypatch):
    monkeypatch.setattr(accuracy, "shipped_names", lambda: ["ppg-stager-mini", "somnstream"])
    accuracy.accuracy_table(None, {}, tmp_path).write(tmp_path)
    rows = {row["name"]: row for row in json.loads((tmp_path / "accuracy.json").read_bytes())["methods"]}
    assert list(rows) == ["somnstream", "rolling SD", "3% fall", "boosting", "always normal"]
    assert rows["always normal"]["auroc"] == 0.5
    assert rows["somnstream"]["auroc"] > rows["rolling SD"]["auroc"] > rows["3% fall"]["auroc"]
    # 3.3 mA at 3 V and 64 MHz.
    assert rows["somnstream"]["energy_uj"] == pytest.approx(rows["somnstream"]["cycles"] * 9.9e-3 / 64, rel=1e-3)
    assert "energy_uj" not in rows["boosting"]
    assert (tmp_path / "accuracy.png").read_bytes().startswith(b"\x89PNG")
