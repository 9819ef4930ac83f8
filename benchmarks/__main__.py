"""`python -m benchmarks [NAME ...]` runs the modules whose names start so, or all of them."""

import os
import pkgutil
import sys
from importlib import import_module
from pathlib import Path

# One thread, for us and for what we compare with; set before NumPy and OpenCV load.
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
    os.environ[variable] = "1"

# The scenes and real data that the tests use.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

for found in pkgutil.iter_modules([str(Path(__file__).parent)]):
    if found.name.startswith(tuple(sys.argv[1:]) or "") and found.name != "__main__":
        module = import_module(f"benchmarks.{found.name}")
        if hasattr(module, "main"):
            print(f"\n## {found.name}\n", flush=True)
            module.main()
