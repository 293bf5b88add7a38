"""NVIDIA's compilers, and what they say of a kernel's machine code."""

import importlib.util
import os
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

ARCHITECTURE = "sm_90a"  # an H100's and an H200's


def _wheel_folders(name: str) -> list[str]:
    """`jax[cuda13]` brings the tools, where the system has none."""
    wheels = importlib.util.find_spec("nvidia")
    return [f"{root}/cu13/{name}" for root in wheels.submodule_search_locations] if wheels else []


def run(*command: str | Path) -> str:
    """All that a tool prints."""
    settings = {
        "PATH": [*_wheel_folders("bin"), os.environ["PATH"]],
        "LIBRARY_PATH": [*_wheel_folders("lib"), os.environ.get("LIBRARY_PATH", "")],
    }
    environment = os.environ | {name: os.pathsep.join(each) for name, each in settings.items()}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr}")
    return done.stdout + done.stderr


class Code(NamedTuple):
    instructions: float  # an observation
    registers: int
    spill_bytes: int


def longest_loop(listing: str) -> int:
    """The instructions in it. It must not branch within, so that each runs once a turn."""
    branches = re.findall(r"/\*(\w+)\*/\s+(?:@\S+ )?(?:BRA|CALL)\S* (?:\S+, )?0x(\w+)", listing)
    jumps = [(int(source, 16), int(target, 16)) for source, target in branches]
    end, start = max(jumps, key=lambda jump: jump[0] - jump[1])
    if any(start <= source < end for source, _ in jumps):
        raise RuntimeError("The loop branches within, so its length is not its cost.")
    return (end - start) // 16 + 1  # an instruction has 16 bytes


def assemble(ptx: Path, observations: int) -> Code:
    """The cost of a kernel in which a thread takes so many observations in a turn of its loop."""
    binary = ptx.with_suffix(".cubin")
    usage = run("ptxas", f"-arch={ARCHITECTURE}", "-v", ptx, "-o", binary)
    return Code(
        round(longest_loop(run("cuobjdump", "-sass", binary)) / observations, 1),
        int(re.findall(r"(\d+) registers", usage)[0]),
        sum(map(int, re.findall(r"(\d+) bytes spill stores", usage))),
    )
