"""The folder that `peeropf deploy` writes."""

import tempfile
from itertools import chain
from pathlib import Path

from bus_node.config.checks import load_config
from bus_node.config.tables import Draw, ServiceConfig
from bus_node.storage.folder import write_atomically
from launcher.common.atomic import adding, remove
from launcher.containers import compose
from launcher.containers.container import hand_over, write_container_folders
from launcher.containers.image import Context, Image, chosen_base, context_for, images_for
from launcher.containers.yaml_text import yaml_text
from launcher.deploy.kubernetes import draws_in_manifest, manifests, needs_server_side, written_in
from launcher.prepare.hiding import draws_in

IMAGE = "image"
MANIFESTS = "manifests"
_WRITTEN_BY = "Written by `peeropf deploy`."


def write_compose(
    configs: dict[int, ServiceConfig], out: Path, *, tls: bool, image: str | None, force: bool
) -> None:
    context = context_for(configs.values())
    recipe = compose.build(f"./{IMAGE}", "bus", chosen_base())
    images = images_for(configs, context, image)
    document = compose.project(configs, images, restart="unless-stopped", recipe=recipe)
    variables = {"COMPOSE_PROJECT_NAME": compose.project_name(out)} | compose.settings(len(configs))
    settings = "".join(f"{key}={value}\n" for key, value in variables.items())
    names = [compose.FILE, compose.SETTINGS, IMAGE, *(c.name for c in configs.values())]
    with adding(out, names, force=force):
        # First, since it refuses a folder whose bus is running.
        for folder in write_container_folders(configs, out, tls=tls, force=force).values():
            hand_over(folder)
        _write_context(context, out)
        remove(out / compose.FILE, out / compose.SETTINGS)
        (out / compose.SETTINGS).write_text(settings, encoding="utf-8")
        compose.write(document, out, f"{_WRITTEN_BY} Start it with `docker compose up -d`.")


def write_kubernetes(
    configs: dict[int, ServiceConfig], out: Path, *, tls: bool, image: str | None, force: bool
) -> tuple[dict[str, str], str]:
    """Returns the command that builds each image, and the verb that applies the manifests."""
    context = context_for(configs.values())
    images = images_for(configs, context, image)
    with adding(out, [MANIFESTS, IMAGE], force=force), tempfile.TemporaryDirectory() as scratch:
        objects = {}
        for key, folder in write_container_folders(configs, Path(scratch), tls=tls).items():
            config = load_config(folder)
            files = {path.name: path.read_text("utf-8") for path in sorted(folder.iterdir())}
            objects[config.name, config.label] = manifests(config, files, images[key].name)
        _write_context(context, out)
        (out / MANIFESTS).mkdir(mode=0o700, exist_ok=True)
        remove(*written_in(out / MANIFESTS))
        for (name, label), own in objects.items():
            comment = f"{_WRITTEN_BY} It holds the secrets of {label}."
            write_atomically(out / MANIFESTS / f"{name}.yaml", yaml_text(comment, own).encode())
    apply = "apply --server-side" if any(map(needs_server_side, objects.values())) else "apply"
    return {each.name: _build_command(each) for each in images.values()}, apply


def _build_command(image: Image) -> str:
    arguments = f"--build-arg BASE_IMAGE={chosen_base()} --build-arg SOLVER={image.solver}"
    return f"docker build --target bus {arguments} --tag {image.name} {IMAGE}"


def earlier_draws(out: Path) -> list[Draw]:
    """Of the folders and the manifests that are about to be replaced."""
    in_secrets = (draws_in_manifest(path) for path in written_in(out / MANIFESTS))
    return list(chain(draws_in(out), *in_secrets))


def _write_context(context: Context, out: Path) -> None:
    """An older context's code and wheels go, and whatever else is in the folder stays."""
    remove(*{out / IMAGE / Path(name).parts[0] for name in (*context.files, "wheels")})
    context.write(out / IMAGE)
