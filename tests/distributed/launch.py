"""Two ranks on loopback."""

import os
import subprocess
import sys

ENVIRONMENT = {**os.environ, "OMP_NUM_THREADS": "1"}
if sys.platform == "linux":
    ENVIRONMENT["GLOO_SOCKET_IFNAME"] = "lo"


def torchrun(*arguments):
    launcher = "-m torch.distributed.run --nproc-per-node=2 --rdzv-backend=c10d"
    address = "--rdzv-endpoint=127.0.0.1:0 --local-addr=127.0.0.1"
    command = [sys.executable, *launcher.split(), *address.split(), *arguments]
    return subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, timeout=240)
