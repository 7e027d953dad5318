# Does the expanded space predict task epochs better than the plain one, however rates are scaled and the fit penalised?
notebook: balaguer2011_attractors
grid:
  scale: [raw, density, rms]
  penalty: [0.05, 0.25, 1.0]
metrics: [error, error_order_1, best_order, escapes]
