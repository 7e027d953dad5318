# The paper's text and the authors' program differ on two rules. Do the findings depend on which is followed?
# The program has a floor of 0.5 ms and drops duplicates; the text has 1.5 ms and keeps them.
notebook: isbister2021_spike_pairs
grid:
  isolation_floor_ms: [0.5, 1.5]
  drop_duplicates: [true, false]
metrics: [stage2_clusters, median_r, non45_count, stationary_non45_count]
