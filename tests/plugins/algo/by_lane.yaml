_target_: toys.ByLane
