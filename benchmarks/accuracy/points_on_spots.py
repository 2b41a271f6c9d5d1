"""The detector with each point tracker, beside trackpy's defaults, on scenes of spots."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from benchmarks.point_scenes import SEEDS, timed
from benchmarks.rows import Row, main
from trackbench.algorithms.baselines.nearest import Nearest
from trackbench.algorithms.mcmcda.tracker import Mcmcda
from trackbench.algorithms.peers.trackpy import Trackpy
from trackbench.algorithms.rbmcda.tracker import Rbmcda
from trackbench.detection import Detector
from trackbench.metrics import score_tracks
from trackbench.scenarios.crossing import Crossing
from trackbench.scenarios.jiang2016 import Jiang2016

SCENES = {
    "crossing at 13 dB": Crossing(snr_db=13),
    **{f"jiang2016 at {snr} dB": Jiang2016(snr_db=snr) for snr in (13.6, 10, 7, 4)},
}
TRACKERS = {"mcmcda": Mcmcda(), "rbmcda": Rbmcda(), "nearest": Nearest(), "trackpy": Trackpy()}


def measure() -> list[Row]:
    rows = []
    for case, scenario in SCENES.items():
        scenes = [scenario.build(seed) for seed in SEEDS]
        scenes = [replace(s, observations=Detector().detect(s.observations)) for s in scenes]
        for name, tracker in TRACKERS.items():
            scores = pd.DataFrame(
                score_tracks(s.truth, timed(tracker, s)[0], s.scoring) for s in scenes
            ).mean()
            least = 0.8 if "crossing" in case and "mcda" in name else None
            rows.append(Row(f"{case}: {name} link F1", scores["link_f1"], least))
            rows.append(Row(f"{case}: {name} OSPA (px)", scores["ospa"]))
    return rows


if __name__ == "__main__":
    main(measure)
