"""`import torchgof` stays light."""

import subprocess
import sys


def test_import_loads_no_optional_library():
    command = [sys.executable, "-c", "import sys, torchgof; print(*sys.modules)"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    loaded = {name.partition(".")[0] for name in modules}
    assert "torchgof" in loaded
    heavy = {"pyro", "torchvision", "matplotlib", "rich", "lightning", "pytorch_lightning"}
    assert not loaded & heavy
