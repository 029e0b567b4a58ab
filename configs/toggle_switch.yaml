# A reduced study that ends within ten minutes on two cores.
steps: [5, 10, 50]
true_steps: 300
n: 200
bandwidths: [40, 130, 400]
restarts: 40
n_best: 1
iterations: 50
lr: 0.08
n_resamples: 39
