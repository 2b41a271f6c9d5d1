_target_: trackbench.scenarios.ants.Ants
