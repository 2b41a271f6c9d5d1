_target_: trackbench.scenarios.assorted.Assorted
