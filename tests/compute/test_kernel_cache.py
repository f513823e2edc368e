"""The compiled kernels on a disk that is damaged, or full."""

import json
import os
import resource
import subprocess
import sys

import pytest

KERNELS = """
import json, pathlib
import looped
from stochlag.compute.kernels import kernel_source, load_kernel
generated = load_kernel(kernel_source(pathlib.Path("loop.txt"), {}, {})).triple
print(json.dumps([[function(2.0), len(function.stats.cache_hits)] for function in (looped.double, generated)]))
"""


def flip_a_byte(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 255]) + content[middle + 1 :]


@pytest.mark.slow
def test_a_damaged_kernel_is_compiled_again(tmp_path):
    (tmp_path / "looped.py").write_text("from stochlag.compute.jit import kernel\n@kernel\ndef double(x): return 2 * x")
    (tmp_path / "loop.txt").write_text("@jit\ndef triple(x): return 3 * x")
    cache = tmp_path / "cache"

    def run():
        """Each kernel's result, and whether it came from the disk."""
        environment = os.environ | {"STOCHLAG_CACHE": str(cache)}
        return json.loads(subprocess.check_output([sys.executable, "-c", KERNELS], cwd=tmp_path, env=environment))

    run()
    for pattern, damage in [("*.*", lambda content: b""), ("*.nbi", flip_a_byte), ("*.nbc", flip_a_byte)]:
        for path in cache.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert run() == [[4, 0], [6, 0]]
    assert run() == [[4, 1], [6, 1]]


@pytest.mark.slow
def test_kernels_run_though_the_disk_is_full(tmp_path):
    (tmp_path / "looped.py").write_text("from stochlag.compute.jit import kernel\n@kernel\ndef double(x): return 2 * x")
    (tmp_path / "loop.txt").write_text("@jit\ndef triple(x): return 3 * x")
    printed = subprocess.check_output(
        [sys.executable, "-B", "-c", KERNELS],
        cwd=tmp_path,
        env=os.environ | {"STOCHLAG_CACHE": str(tmp_path / "cache")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)),
    )
    assert json.loads(printed) == [[4, 0], [6, 0]]
