# The paper keeps 20 components. Do its findings on fit and reliability hold with fewer, or more?
notebook: xia2020_tensor
grid:
  rank: [5, 10, 20, 30]
metrics: [neuron_r2, fit_reliability_r, constraint_r, similarity]
