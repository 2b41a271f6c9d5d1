_target_: trackbench.scenarios.jiang2016.Jiang2016
