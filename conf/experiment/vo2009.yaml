title: Vo, Vo, Pham and Suter (2009)
summary: Location and count error of track-before-detect on faint 3 × 3 patches, at 3 and 6 dB.
studies:
  - title: OSPA and the number of targets (figures 5 to 7)
    sweep: scenario=vo2009 scenario.snr_db=3,6 seed=range(100,110)
    trackers:
      Paper's settings: algo=mb_tbd algo.births=sites algo.merge_distance=0.5
      mb_tbd: algo=mb_tbd
      phd_tbd: algo=phd_tbd
      cphd_tbd: algo=cphd_tbd
    metrics: [ospa, ospa_location, ospa_cardinality, recall, precision]
    paper:
      - {tracker: Paper's settings, scenario.snr_db: 3, ospa_location: 1.5, note: about 12 m}
      - {tracker: Paper's settings, scenario.snr_db: 6, ospa_location: 1.5, note: about 12 m}
