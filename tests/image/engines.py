"""Builds and runs an image with the engine at hand."""

import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

PORT = 8000
STOP_SECONDS = 30


class Options(NamedTuple):
    environment: Mapping[str, str] = {}
    files: Mapping[str, Path] = {}
    """By their place in the container. They are mounted read-only."""

    def flags(self) -> list[str]:
        variables = (f"--env={name}={value}" for name, value in self.environment.items())
        return [*variables, *(f"--volume={source}:{place}:ro" for place, source in self.files.items())]


class Engine:
    """Docker or Podman. The image, its container and its volume all have one name."""

    def __init__(self, command: Sequence[str], name: str) -> None:
        self.command, self.name = list(command), name

    def _call(self, *arguments: str, stdin: str = "") -> str:
        return subprocess.check_output([*self.command, *arguments], input=stdin, text=True, timeout=300).strip()

    def _try(self, *arguments: str) -> None:
        subprocess.run([*self.command, *arguments], capture_output=True, check=False)

    def build(self, context: Path) -> None:
        flags = shlex.split(os.environ.get("IMAGE_BUILD_FLAGS", ""))
        # The default format of Podman and Buildah has no place for a health check.
        environment = os.environ | {"BUILDAH_FORMAT": "docker"}
        command = [*self.command, "build", *flags, "--tag", self.name, str(context)]
        subprocess.run(command, env=environment, check=True)

    def config(self) -> Any:
        return json.loads(self._call("image", "inspect", self.name))[0]["Config"]

    def run(self, command: Sequence[str], options: Options, stdin: str = "") -> str:
        """In a container of its own."""
        flags = "--rm", "--interactive", *options.flags(), f"--entrypoint={command[0]}"
        return self._call("run", *flags, self.name, *command[1:], stdin=stdin)

    def _serve(self, port: int) -> list[str]:
        flags = f"--name={self.name}", f"--publish=127.0.0.1:{port}:{PORT}", f"--volume={self.name}:/data"
        return ["run", "--rm", *flags, self.name]

    def _stop(self, process: "subprocess.Popen[bytes]") -> None:
        self._try("stop", "-t", str(STOP_SECONDS), self.name)

    def beside_the_server(self, command: Sequence[str], port: int, options: Options) -> str:
        return self._call("exec", *options.flags(), self.name, *command)

    @contextmanager
    def serving(self, port: int, log: Path) -> Iterator["subprocess.Popen[bytes]"]:
        """The image's own command. The process ends with that command's status."""
        with log.open("w") as output:
            command = [*self.command, *self._serve(port)]
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
        try:
            yield process
        finally:
            self._stop(process)
            try:
                process.wait(STOP_SECONDS)
            finally:
                process.kill()

    def clean_up(self) -> None:
        self._try("rm", "--force", "--volumes", self.name)
        self._try("volume", "rm", self.name)
        self._try("rmi", self.name)


class Buildah(Engine):
    """It has one working container, which keeps its volume and shares the host's network and process ids."""

    def build(self, context: Path) -> None:
        super().build(context)
        self._call("from", "--pull-never", "--name", self.name, self.name)

    def config(self) -> Any:
        return json.loads(self._call("inspect", "--type", "image", self.name))["Docker"]["config"]

    def _run(self, command: Sequence[str], options: Options) -> list[str]:
        return ["run", "--network=host", "--pid=host", *options.flags(), self.name, "--", *command]

    def run(self, command: Sequence[str], options: Options, stdin: str = "") -> str:
        return self._call(*self._run(command, options), stdin=stdin)

    def _serve(self, port: int) -> list[str]:
        config = self.config()
        command = [*config["Entrypoint"], *config["Cmd"], "--host=127.0.0.1", f"--port={port}"]
        return self._run(["sh", "-c", 'echo $$ > /tmp/server.pid && exec "$@"', "sh", *command], Options())

    def _stop(self, process: "subprocess.Popen[bytes]") -> None:
        # Buildah answers a signal of its own by killing the command.
        if process.poll() is None:
            self._try(*self._run(["sh", "-c", "kill -TERM $(cat /tmp/server.pid) && rm /tmp/server.pid"], Options()))

    def beside_the_server(self, command: Sequence[str], port: int, options: Options) -> str:
        return self.run([part.replace(str(PORT), str(port)) for part in command], options)

    def clean_up(self) -> None:
        self._try("rm", self.name)
        self._try("rmi", self.name)


def engine_at_hand(name: str) -> Engine:
    """IMAGE_ENGINE is a command with its flags. Otherwise, the first that works: Docker's client may have no daemon."""
    command = shlex.split(os.environ.get("IMAGE_ENGINE", ""))
    working = (
        [program]
        for program in ("docker", "podman", "buildah")
        if shutil.which(program) and subprocess.run([program, "info"], capture_output=True, check=False).returncode == 0
    )
    if not (command := command or next(working, [])):
        sys.exit("None of docker, podman and buildah works here. Install one, or name it in IMAGE_ENGINE.")
    return (Buildah if any(Path(part).name == "buildah" for part in command) else Engine)(command, name)
