# A reduced study that ends within ten minutes on two cores.
# Its search is short, so a rejection may mean that a good member of the family was not found.
steps: [10, 20, 40, 50]
true_steps: 300
n: 200
bandwidths: [40, 130, 400]
restarts: 40
n_best: 2
iterations: 50
lr: 0.08
n_resamples: 39
