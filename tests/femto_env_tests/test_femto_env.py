"""What importing the packages loads."""

import subprocess
import sys

from tests.processes import python


def test_importing_the_packages_loads_no_pytorch():
    code = "import sys, femto_env.parts, baselines; sys.exit('torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_loads_nothing_heavy():
    heavy = "{'scipy', 'numba', 'cvxpy', 'pyscipopt', 'torch', 'pandas', 'matplotlib'}"
    code = f"""
import sys, gymnasium
env = gymnasium.make("femto_env:Femto-v0"); env.reset(); env.step(env.action_space.sample())
print("baselines" in sys.modules)
import baselines
print({heavy} & set(sys.modules))"""
    assert python(code).split() == ["False", "set()"]
