_target_: toys.Lanes
