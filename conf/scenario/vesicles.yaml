_target_: trackbench.scenarios.vesicles.Vesicles
