_target_: trackbench.scenarios.gress2012.Gress2012
