"""Make bus_node/stubs from the proto files: `python proto/generate.py`.

Generated code refuses a protobuf older than its generator's. So the generator is an old one, in
an environment of its own, and pyproject.toml's lower bound on protobuf is the generator's.
"""

import subprocess
import tempfile
import venv
from pathlib import Path

GENERATOR = "grpcio-tools==1.71.0"
ROOT = Path(__file__).resolve().parent.parent
SOURCES = "proto/peeropf/v1"
STUBS = "bus_node/stubs"


def main() -> None:
    with tempfile.TemporaryDirectory() as environment:
        venv.create(environment, with_pip=True)
        python = str(Path(environment, "bin", "python"))
        subprocess.run([python, "-m", "pip", "install", "--quiet", GENERATOR], check=True)
        files = [f"{STUBS}/{path.name}" for path in sorted((ROOT / SOURCES).glob("*.proto"))]
        options = [f"--proto_path={STUBS}={SOURCES}", "--python_out=.", "--pyi_out=."]
        subprocess.run([python, "-m", "grpc_tools.protoc", *options, *files], check=True, cwd=ROOT)


if __name__ == "__main__":
    main()
