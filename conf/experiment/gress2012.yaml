title: Greß and Posch (2012)
summary: Precision, recall and time of RBMCDA against the number of targets and of samples.
notes:
  - The paper gives neither the field nor the sizes. Here the field is 300 × 300 and sizes start uniform on 2 to 20. Both set how crowded the scene is, and so every figure below.
  - The paper has one sequence for each number of targets, and so no interval. Ours are means over five.
studies:
  - title: The paper's sampler (figure 3 and table 2)
    sweep: scenario=gress2012 scenario.n_targets=50,100,200 seed=range(100,105)
    trackers:
      10 samples: algo=rbmcda_paper algo.samples=10
      100 samples: algo=rbmcda_paper algo.samples=100
      1,000 samples: algo=rbmcda_paper algo.samples=1000
    metrics: [link_precision, link_recall, runtime_s]
    notes:
      - The paper does not say which sample it scores. We score the most probable.
      - The paper's recall rises with the samples, and ours only a fifth to a half as much. These samples never meet, and each makes hundreds of independent mistakes, so the best of many is little better than any one. We could not reproduce the whole rise from the text, and fall behind the paper's recall for 50 and 100 targets, a little at 10 samples and more at 100 and 1,000. Our precision there is within about 0.01 of the paper's.
      - Recall lies under precision, as in the paper. A new target is often drawn as clutter, since nothing later is consulted.
      - With 200 targets we are above the paper. Its field was probably more crowded than the one chosen here.
      - The paper's seconds are those of Java on a 2.2 GHz Opteron, summing the prior anew for every detection. Here it is one table.
    paper:
      - {tracker: 10 samples, scenario.n_targets: 50, link_precision: 0.950, link_recall: 0.824, runtime_s: 21.1}
      - {tracker: 10 samples, scenario.n_targets: 100, link_precision: 0.919, link_recall: 0.855, runtime_s: 89.8}
      - {tracker: 10 samples, scenario.n_targets: 200, link_precision: 0.820, link_recall: 0.762, runtime_s: 384.8}
      - {tracker: 100 samples, scenario.n_targets: 50, link_precision: 0.959, link_recall: 0.879, runtime_s: 167.3}
      - {tracker: 100 samples, scenario.n_targets: 100, link_precision: 0.928, link_recall: 0.879, runtime_s: 886.3}
      - {tracker: 100 samples, scenario.n_targets: 200, link_precision: 0.834, link_recall: 0.782, runtime_s: 3714.1}
      - {tracker: "1,000 samples", scenario.n_targets: 50, link_precision: 0.961, link_recall: 0.886, runtime_s: 2083.1}
      - {tracker: "1,000 samples", scenario.n_targets: 100, link_precision: 0.930, link_recall: 0.899, runtime_s: 11021.9}
      - {tracker: "1,000 samples", scenario.n_targets: 200, link_precision: 0.841, link_recall: 0.807, runtime_s: 38478}
  - title: With weights, looking ahead and a consensus
    sweep: scenario=gress2012 scenario.n_targets=50,100,200 seed=range(100,105)
    trackers:
      10 samples: algo=rbmcda algo.samples=10
      100 samples: algo=rbmcda algo.samples=100
      1,000 samples: algo=rbmcda algo.samples=1000
      rbmcda_paper: algo=rbmcda_paper
      nearest: algo=nearest
    metrics: [link_precision, link_recall, runtime_s]
    notes:
      - The default sampler beside the published one with 100 samples, on the same scenes. The paper has no such figures.
