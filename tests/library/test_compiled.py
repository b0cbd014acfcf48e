import os
import subprocess
import sys

PROGRAM = """
import hashlib, morphomodes as mm
cells = mm.preprocess(mm.simulate_gastrula(cells=200, frames=60))
print(hashlib.sha256(cells.directions.tobytes() + cells.angular_velocities.tobytes()).hexdigest())
"""


def test_a_freshly_compiled_loop_and_a_cached_one_give_the_same_bits(tmp_path):
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh, cached = (subprocess.check_output([sys.executable, "-c", PROGRAM], env=variables) for _ in range(2))
    assert list(tmp_path.rglob("*.nbc"))
    assert fresh == cached
