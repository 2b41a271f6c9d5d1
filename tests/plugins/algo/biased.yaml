defaults: [by_lane, _self_]
bias: 1
