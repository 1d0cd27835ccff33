"""A kernel's disk cache follows all that is compiled into it, and nothing else."""

import ast
import os
import subprocess
import sys

from tests.helpers import ROOT

PACKAGE = {
    "__init__": "",
    "constants": "FACTOR = 2\nUNUSED = 0\n",
    "inner": """
from flexagg.model.compiled import nonallocating_helper

@nonallocating_helper
def offset():
    return 10
""",
    "outer": """
from flexagg.model.compiled import kernel_helper
from tiny.inner import offset

@kernel_helper
def shifted(x):
    return x + offset()
""",
    "by_helper": """
from flexagg.model.compiled import compiled
from tiny.outer import shifted

@compiled
def kernel(x):
    return shifted(x)
""",
    "by_constant": """
from flexagg.model.compiled import compiled
from tiny.constants import FACTOR

@compiled
def kernel(x):
    return FACTOR * x
""",
    "by_kernel": """
from flexagg.model.compiled import compiled
from tiny.by_helper import kernel as other

@compiled
def kernel(x):
    return -other(x)
""",
    "by_module": """
from flexagg.model.compiled import compiled
from tiny import constants

@compiled
def kernel(x):
    return constants.FACTOR + x
""",
    "untouched": """
from flexagg.model.compiled import compiled
from tiny.constants import UNUSED

@compiled
def kernel(x):
    return UNUSED + x
""",
}
SCRIPT = """
from tiny import by_helper, by_constant, by_kernel, by_module, untouched
kernels = [module.kernel for module in (by_helper, by_constant, by_kernel, by_module, untouched)]
print([(kernel(1), "cached" if kernel.dispatcher.stats.cache_hits else "compiled") for kernel in kernels])
"""


def test_a_second_process_sees_an_edit_in_another_file_and_reuses_the_rest(tmp_path):
    package = tmp_path / "tiny"
    package.mkdir()
    for name, source in PACKAGE.items():
        (package / f"{name}.py").write_text(source)

    def run(script=SCRIPT):
        # Without -B, Python's own cache could hide an edit of the same size within a second.
        paths = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", script]
        output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | paths, text=True)
        return ast.literal_eval(output)

    assert run() == [(result, "compiled") for result in (11, 2, -11, 3, 1)]
    # This edit comes between a process's import and its first call, as under an open notebook.
    edit = f"open('tiny/inner.py', 'w').write({PACKAGE['inner'].replace('10', '20')!r})"
    assert run(f"from tiny import by_helper; {edit}; print(by_helper.kernel(1))") == 11
    (package / "constants.py").write_text(PACKAGE["constants"].replace("2", "5"))
    assert run() == [*((result, "compiled") for result in (21, 5, -21, 6)), (1, "cached")]
