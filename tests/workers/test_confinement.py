import json
import os
from contextlib import closing
from pathlib import Path

import numpy as np

from rpffs.formats.decoder import Job
from rpffs.formats.ecrg.codestream import check_codestream
from rpffs.raster.base import Window
from rpffs.workers import pool as pools
from tests.charts import SMALL_ECRG, frame
from tests.faults.injecting import eventually, state
from tests.workers import probes

CHART = frame(SMALL_ECRG)


def decoded_corner(pool):
    codestream = check_codestream(CHART.codestream, SMALL_ECRG.side, SMALL_ECRG.side)
    return pool.decode(Job(1, codestream, Window(0, 0, 256, 256), 0, False))[0, 0]


def probe(pool, path):
    (reply,) = pool.run((probes.__name__, "attempt_all"), (), str(path))
    return json.loads(reply)


def test_a_worker_reaches_nothing_and_decodes_all_the_same(tmp_path):
    tmp_path.chmod(0o777)
    with closing(pools.WorkerPool(2, [probes.__name__])) as pool:
        before = decoded_corner(pool)
        report = probe(pool, tmp_path / "made")
        assert set(report["outcomes"].values()) == {"refused"}, report
        assert np.array_equal(decoded_corner(pool), before)
        assert probe(pool, tmp_path / "made")["pid"] == report["pid"]
        lines = Path(f"/proc/{report['pid']}/status").read_text().splitlines()
    assert np.abs(before.astype(int) - CHART.rgb()[:256, :256]).mean() < 3
    status = {name: value.split() for name, _, value in (line.partition(":") for line in lines)}
    assert (status["NoNewPrivs"], status["Seccomp"]) == (["1"], ["2"])
    assert {int(status[name][0], 16) for name in ("CapEff", "CapPrm", "CapAmb")} == {0}
    assert set(status["Uid"]) == {str(os.getuid() or 65534)}


def test_an_unused_worker_goes_and_another_comes(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "UNUSED_SECONDS", 0)
    monkeypatch.setattr("rpffs.workers.worker._GLANCE_SECONDS", 0.05)
    with closing(pools.WorkerPool(1)) as pool:
        first = probe(pool, tmp_path / "made")["pid"]
        eventually(lambda: state(first) == "Z")
        assert probe(pool, tmp_path / "made")["pid"] != first


def test_an_idle_pool_runs_at_idle_priority(tmp_path):
    with closing(pools.WorkerPool(1, is_idle=True)) as pool:
        assert os.sched_getscheduler(probe(pool, tmp_path / "made")["pid"]) == os.SCHED_IDLE
