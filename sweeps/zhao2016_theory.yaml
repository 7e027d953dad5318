# Table 1 rests on a fit by Adam. How far do its errors, and its lead over a locally linear model, depend on the optimiser?
notebook: zhao2016_theory
grid:
  adam_learning_rate: [0.001, 0.003, 0.01, 0.03]
metrics: [training_error_adam, locally_linear_ratio_adam]
