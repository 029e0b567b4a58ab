# python examples/mnist_gan.py [--config FILE] [key=value ...]
dataset: digits  # the 5,000 bundled ones; or mnist or fashion-mnist, from a folder
folder: null     # torchvision's root, or a flat folder of the four gzipped IDX files
download: false  # whether torchvision may fetch what the folder lacks
n_train: null    # all that are not held out
n_test: 1000
seed: 0
out: torchgof-demo/gan

epochs: 60
batch_size: 100
lr: 0.001
leave_out: [0, 7]  # the classes that the second GAN never sees
