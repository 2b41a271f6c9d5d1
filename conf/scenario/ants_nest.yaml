_target_: trackbench.scenarios.ants_nest.AntsNest
