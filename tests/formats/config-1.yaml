format: 1
model:
  call: torchgof.models:Normal
  arguments: {dim: 2}
data:
  call: torch:randn
  arguments: {size: [40, 2]}
checkpoints: [runs/*.pt]
features:
  call: torch.nn:Tanh
test: {name: mmd, alpha: 0.1, n_resamples: 99}
margin: 0.5
n_samples: 30
seed: 7
allow_pickle: false
reports: [evaluation.html]
