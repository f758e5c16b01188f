"""Giving FAISS the fastest matrix kernels that the processor can run."""

import os
from pathlib import Path

#: OpenBLAS's names for its kernels, the fastest first, and the instructions that each needs.
KERNELS = {"SkylakeX": {"avx512f", "avx512bw", "avx512dq", "avx512vl"}, "Haswell": {"avx2", "fma"}}


def choose_kernel() -> None:
    """Has to run before FAISS is imported. A kernel that the environment names is kept.

    FAISS's wheel ships an old OpenBLAS, which falls back to SSE on a processor that it does not
    know. FAISS would then train, and rank its lists, about three times as slowly.
    """
    cpu = Path("/proc/cpuinfo")
    flags = set(cpu.read_text().split() if cpu.exists() else ())
    for kernel, needed in KERNELS.items():
        if needed <= flags:
            os.environ.setdefault("OPENBLAS_CORETYPE", kernel)
