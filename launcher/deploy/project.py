"""Write the folder of a deployed project, and check the answer of its buses."""

import hashlib
import re
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from bus_node.config.file import CONFIG, load_config
from bus_node.config.tables import Draw
from bus_node.errors import InputError
from bus_node.folder.files import write_atomically
from bus_node.maths.registry import is_own
from bus_node.privacy.draws import Draws
from launcher.cases.grid import Grid
from launcher.common.atomic import adding, remove
from launcher.common.text import warn
from launcher.containers import compose, image
from launcher.deploy import kubernetes
from launcher.deploy.collect import collect
from launcher.prepare.folders import draws_in
from launcher.prepare.split import Configs, services_named, split
from launcher.run.job import OnProgress
from launcher.run.options import DECLARATIONS, Options, flag_of
from launcher.run.result import Result

IMAGE, MANIFESTS, VARIABLES = "image", "manifests", ".env"
_WRITTEN_BY = "Written by `peeropf deploy`."
_NO_REGISTRY = "no node can pull this image: load it on each, or name your registry with --image"


@dataclass(frozen=True)
class Project:
    """A project is a folder with an image's context, and Compose files or Kubernetes manifests."""

    out: Path
    tls: bool = True
    image_name: str | None = None
    force: bool = False
    namespace: str | None = None

    def write(self, grid: Grid, options: Options, on_cluster: bool) -> list[str]:
        """Return the lines that say what was written, and which commands start it."""
        if is_own(options.method):
            raise InputError("the image of a bus holds no method of your own: use `peeropf split`")
        earlier: list[Draw] = []
        if options.privacy:  # The noise of the project that is replaced must be used again.
            earlier += draws_in(self.out)
            for path in kubernetes.written_in(self.out / MANIFESTS):
                earlier += kubernetes.draws_in_manifest(path)
        configs = split(grid, options, draws=Draws(earlier))
        steps = self.write_kubernetes(configs) if on_cluster else self.write_compose(configs)
        security = "with mutual TLS" if self.tls else "without TLS"
        return [f"Wrote {services_named(configs)} in {self.out}, {security}. Next:", *steps]

    def write_compose(self, configs: Configs) -> list[str]:
        out, context = self.out, image.context_for(configs.values())
        recipe = compose.recipe(f"./{IMAGE}", "bus", image.chosen_base())
        document = compose.project(
            configs, context.images(configs.values(), self.image_name), recipe
        )
        comment = f"{_WRITTEN_BY} Start it with `docker compose up -d`."
        variables = {"COMPOSE_PROJECT_NAME": _unique_name(out), **compose.environment(len(configs))}
        files = {
            VARIABLES: "".join(f"{key}={value}\n" for key, value in variables.items()),
            compose.FILE: compose.yaml_text(comment, [document]),
        }
        with adding(out, [*files, IMAGE, *(x.name for x in configs.values())], force=self.force):
            # The folders come first, since one whose bus is running is refused.
            folders = image.write_container_folders(configs, out, tls=self.tls, force=self.force)
            for folder in folders.values():
                image.hand_over(folder)
            self._write_context(context)
            for name, text in files.items():
                remove(out / name)
                (out / name).write_text(text, encoding="utf-8")
        warn(filter(None, [compose.obstacle(configs)]))
        return [self._within("docker compose up -d")]

    def write_kubernetes(self, configs: Configs) -> list[str]:
        context, manifests = image.context_for(configs.values()), self.out / MANIFESTS
        images, texts = context.images(configs.values(), self.image_name), {}
        with (
            adding(self.out, [MANIFESTS, IMAGE], force=self.force),
            TemporaryDirectory() as scratch,
        ):
            folders = image.write_container_folders(configs, Path(scratch), tls=self.tls)
            for folder in folders.values():
                config = load_config(folder)
                files = {path.name: path.read_text("utf-8") for path in sorted(folder.iterdir())}
                objects = kubernetes.manifests(config, files, images[image.solver_of(config)])
                comment = f"# {_WRITTEN_BY} It holds the secrets of {config.label}."
                texts[manifests / f"{config.name}.yaml"] = f"{comment}\n{objects}\n"
            self._write_context(context)
            manifests.mkdir(mode=0o700, exist_ok=True)
            remove(*kubernetes.written_in(manifests))
            for path, text in texts.items():
                write_atomically(path, text.encode())
        warn([] if self.image_name else [_NO_REGISTRY])
        is_large = max(map(len, texts.values())) > kubernetes.MOST_FOR_A_CLIENT
        apply = ["apply", *["--server-side"] * is_large, "-f", str(manifests)]
        return [*self._to_build(images), shlex.join(["kubectl", *self._namespace_flag(), *apply])]

    def _to_build(self, images: image.Images) -> Iterator[str]:
        base = f"--build-arg BASE_IMAGE={shlex.quote(image.chosen_base())}"
        for solver, name in images.items():
            own = f"--build-arg SOLVER={solver} --tag {shlex.quote(name)}"
            yield self._within(f"docker build --target bus {base} {own} {IMAGE}")
            yield (
                f"docker push {shlex.quote(name)}"
                if self.image_name
                else "# Load it on every node."
            )

    def command_to_verify(self, case: str, options: Options, profile: Path | None) -> str:
        words = ["peeropf", "deploy", case, "--out", str(self.out)]
        words += ["--profile", str(profile)] if profile else []
        for name, value in options.given().items():
            if DECLARATIONS[name].shapes_case:
                for each in value if isinstance(value, tuple) else [value]:
                    words += [flag_of(name)] if each is True else [flag_of(name), str(each)]
        return shlex.join([*words, *self._namespace_flag(), "--verify"])

    def is_on_cluster(self, target: str) -> bool:
        """Folders beside the manifests are a Compose project's, or copies made by hand."""
        has_folders = any(self.out.glob(f"*/{CONFIG}"))
        return (self.out / MANIFESTS).is_dir() and (target == "kubernetes" or not has_folders)

    def verify(
        self, grid: Grid, options: Options, on_cluster: bool, on_progress: OnProgress
    ) -> tuple[Result, Grid]:
        if not on_cluster:
            return collect(grid, self.out, options, on_progress)
        manifests = self.out / MANIFESTS
        return kubernetes.collect_from_pods(grid, manifests, self.namespace, options, on_progress)

    def _write_context(self, context: image.Context) -> None:
        """An older context's code and wheels go, and whatever else is in its folder stays."""
        remove(*{self.out / IMAGE / Path(name).parts[0] for name in (*context.files, "wheels")})
        context.write(self.out / IMAGE)

    def _within(self, command: str) -> str:
        return f"(cd {shlex.quote(str(self.out))} && {command})"

    def _namespace_flag(self) -> list[str]:
        return ["--namespace", self.namespace] if self.namespace else []


def _unique_name(folder: Path) -> str:
    """Compose would go by the folder's name alone, and two such projects replace each other."""
    place = folder.resolve()
    words = re.findall("[a-z0-9]+", place.name.lower())
    return "-".join([*words[:4], hashlib.sha256(bytes(place)).hexdigest()[:6]])
