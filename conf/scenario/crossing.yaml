_target_: trackbench.scenarios.crossing.Crossing
