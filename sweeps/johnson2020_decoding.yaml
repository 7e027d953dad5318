# How much does decoding depend on the longest delay of the embedding, and on how the library is z-scored?
notebook: johnson2020_decoding
grid:
  window_ms: [25, 50, 100]
  zscore: [pooled, trial]
metrics: [median_rate_dynamical, scrambled_rate]
