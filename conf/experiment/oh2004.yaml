title: Oh, Russell and Sastry (2004)
summary: MCMCDA, greedy and MHT against the number of tracks, false alarms and missed detections.
notes:
  - The paper gives no speeds or lifetimes. docs/scenes/oh2004.md lists those chosen here.
  - Figures 1 to 4 are curves without a table, so they are compared in words. Only table I has numbers.
  - MCMCDA with the paper's settings has one chain at temperature 1 and the paper's number of samples. Its proposals still follow the likelihood, where the paper's are uniform.
  - Our MHT solves for the best tracks exactly in every frame. The paper's kept 1,000 hypotheses a group, and is weaker.
studies:
  - title: Number of tracks (figures 1 and 2)
    sweep: scenario=oh2004 scenario.n_targets=5,10,20,30,40,50,75,100 seed=range(100,105)
    trackers:
      Paper's settings: algo=mcmcda algo.samples=10000 algo.chains=1 algo.temperature=1 algo.max_speed=130 algo.max_gap=1
      mcmcda: algo=mcmcda
      greedy: algo=greedy algo.max_speed=130 algo.max_gap=1
      mht: algo=mht algo.max_speed=130 algo.max_gap=1
    metrics: [nca, icar, n_tracks, runtime_s]
  - title: False alarms (figure 3)
    sweep: scenario=oh2004 scenario.clutter_rate=1,10,20,30,40,50,60,70,80,90,100 seed=range(100,105)
    trackers:
      Paper's settings: algo=mcmcda algo.samples=10000 algo.chains=1 algo.temperature=1 algo.max_speed=130 algo.max_gap=1
      mcmcda: algo=mcmcda
      greedy: algo=greedy algo.max_speed=130 algo.max_gap=1
      mht: algo=mht algo.max_speed=130 algo.max_gap=1
    metrics: [nca, icar, n_tracks]
  - title: Detection probability (figure 4)
    sweep: scenario=oh2004 scenario.n_frames=15 scenario.p_detect=0.3,0.4,0.5,0.6,0.7,0.8,0.9 seed=range(100,105)
    trackers:
      15,000 samples: algo=mcmcda algo.samples=15000 algo.chains=1 algo.temperature=1 algo.max_speed=130 algo.max_gap=5
      150,000 samples: algo=mcmcda algo.samples=150000 algo.chains=1 algo.temperature=1 algo.max_speed=130 algo.max_gap=5
      mcmcda: algo=mcmcda
      greedy: algo=greedy algo.max_speed=130 algo.max_gap=5
      mht: algo=mht algo.max_speed=130 algo.max_gap=5
    metrics: [nca, icar, n_tracks]
  - title: Online (table I)
    sweep: scenario=oh2004_online scenario.n_targets=100,200,300 seed=range(100,105)
    trackers:
      1,000 samples: algo=mcmcda_online algo.samples=1000 algo.max_speed=230 algo.max_gap=3
      5,000 samples: algo=mcmcda_online algo.samples=5000 algo.max_speed=230 algo.max_gap=3
    metrics: [nca, icar, runtime_s]
    paper:
      - {tracker: "1,000 samples", scenario.n_targets: 100, nca: 0.95, icar: 0.19, runtime_s: 60}
      - {tracker: "1,000 samples", scenario.n_targets: 200, nca: 0.94, icar: 0.06, runtime_s: 90}
      - {tracker: "1,000 samples", scenario.n_targets: 300, nca: 0.92, icar: 0.07, runtime_s: 110}
      - {tracker: "5,000 samples", scenario.n_targets: 100, nca: 0.98, icar: 0.13, runtime_s: 280}
      - {tracker: "5,000 samples", scenario.n_targets: 200, nca: 0.97, icar: 0.05, runtime_s: 410}
      - {tracker: "5,000 samples", scenario.n_targets: 300, nca: 0.97, icar: 0.05, runtime_s: 550}
