"""A sweep file with its --set overrides, checked key by key."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import Field

from caws_dist.core.errors import InputError, suggest
from caws_dist.core.options import Checked, Options, Reading, Whole, checked, parse_scalar
from caws_dist.tables.decoding import decode, read_bytes
from sweeps import presets, yaml_file
from sweeps.yaml_file import Document

MAX_TRIALS = 100_000
OWN = "option."  # the prefix of a user's policy's own options
TOP_KEYS = ("name", "description", "needs", "population", "space", "cases", "num_samples", "seeds")
POPULATION_KEYS = ("table", "outcomes", "synthetic", *Reading.model_fields)
SPACE_KEYS = tuple(name for name in Options.model_fields if name != "policy_options")


class _Header(Checked):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    description: str = ""
    needs: str = ""
    num_samples: Annotated[Whole, Field(ge=1, le=MAX_TRIALS)] = 1


@dataclass
class SweepFile:
    document: Document
    folder: Path  # where its paths and policies are looked for
    name: str
    description: str
    needs: str  # how to get its table
    num_samples: int
    population: dict[str, Any]
    space: dict[str, Any]
    cases: list[dict[str, Any]]  # options that vary together

    def path(self, key: str) -> Path | None:
        return None if self.population.get(key) is None else self.folder / Path(self.population[key]).expanduser()

    def reading(self) -> Reading:
        given = {key: value for key, value in self.population.items() if key in Reading.model_fields}
        return checked(Reading, given, self.document.place("population"))

    def settings(self) -> str:
        """A sweep file that repeats this sweep from the current folder."""
        content = dict(self.document.content) | {"name": self.name}
        content.pop("needs", None)
        paths = {key: os.path.relpath(path) for key in ("table", "outcomes") if (path := self.path(key))}
        if self.population:
            content["population"] = self.population | paths
        return yaml.safe_dump(_typed(content), sort_keys=False, allow_unicode=True, default_flow_style=None)


def _typed(value: Any) -> Any:
    """Numbers as numbers, where that reads back as the same text."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    return parse_scalar(value) if isinstance(value, str) and str(parse_scalar(value)) == value else value


def _section(document: Document, content: Any, keys: tuple[str, ...], valid: Collection[str]) -> dict[str, Any]:
    """A mapping with valid keys only; n-workers is n_workers."""
    if not isinstance(content, dict | None):
        what = f'"{keys[-1]}"' if keys else "the file"
        raise InputError(f"{document.place(*keys)}: {what} should hold key: value lines. See docs/sweeps.md.")
    section = {}
    for written, value in (content or {}).items():
        key = written if written.startswith(OWN) else written.replace("-", "_")
        place = document.place(*keys, written)
        if key not in valid and not (valid is SPACE_KEYS and key.startswith(OWN)):
            homes = {"under space": SPACE_KEYS, "under population": POPULATION_KEYS, "at the top level": TOP_KEYS}
            home = next((f"It belongs {where}." for where, names in homes.items() if key in names), None)
            raise InputError(f'{place}: unknown key "{written}". {home or suggest(key, valid)}')
        if key in section:
            raise InputError(f'{place}: "{key}" is given twice. Keep one.')
        section[key] = value
    return section


def _override(document: Document, setting: str) -> None:
    key, equals, text = setting.partition("=")
    if not equals:
        raise InputError(f'--set: "{setting}" has no value. Write key=value, such as seeds=3.')
    key = key.strip().removeprefix("space.").removeprefix("population.")
    key = key if key.startswith(OWN) else key.replace("-", "_")
    content, value = document.content, text
    if key in ("table", "outcomes"):
        value = str(Path(text).expanduser().absolute())
        content["population"].pop("synthetic", None)
    elif key not in ("name", "description", *Reading.model_fields):
        is_list = "," in text and key != "context" and text.lstrip()[0] not in "[{"
        value = yaml_file.parse(f"[{text}]" if is_list else text, f"--set {key}").content
    if key in SPACE_KEYS or key.startswith(OWN):
        content["space"][key] = value
        document.lines.pop(("space", key), None)
        if key == "seed":
            content.pop("seeds", None)
        for case in content["cases"]:
            case.pop(key, None)
    elif key in POPULATION_KEYS:
        content["population"][key] = value
    elif key in TOP_KEYS:
        content[key] = value
        document.lines.pop((key,), None)
    else:
        raise InputError(f'--set: unknown key "{key}". {suggest(key, [*SPACE_KEYS, *TOP_KEYS, *POPULATION_KEYS])}')


def _check_sections(document: Document) -> None:
    content = document.content = _section(document, document.content, (), TOP_KEYS)
    content["population"] = _section(document, content.get("population"), ("population",), POPULATION_KEYS)
    content["space"] = _section(document, content.get("space"), ("space",), SPACE_KEYS)
    cases = content.get("cases") or []
    content["cases"] = [
        _section(document, case, ("cases",), SPACE_KEYS) for case in (cases if isinstance(cases, list) else [cases])
    ]
    for key, value in content["population"].items():
        if isinstance(value, list | dict):
            raise InputError(f'{document.place("population", key)}: "{key}" takes one value. Make a sweep for each.')


def _seeds(document: Document) -> Any:
    seeds = document.content["seeds"]
    if isinstance(seeds, list):
        return seeds
    count = parse_scalar(seeds) if isinstance(seeds, str) else None
    if not isinstance(count, int | float) or not 1 <= count <= MAX_TRIALS or count % 1:
        raise InputError(f"{document.place('seeds')}: seeds should be a count from 1 to {MAX_TRIALS:,}, or a list.")
    return list(range(int(count)))


def load(source: str, overrides: Sequence[str] = ()) -> SweepFile:
    """Read a sweep file or a preset."""
    path, folder = Path(source), Path(source).parent
    if not path.is_file():
        if path.suffix or len(path.parts) > 1:
            raise InputError(f"{source}: no such file. Check the path; caws presets lists the built-in sweeps.")
        path, folder = presets.find(source), Path()
    data = read_bytes(path, yaml_file.MAX_BYTES + 1)
    if len(data) > yaml_file.MAX_BYTES:
        raise InputError(f"{source}: a sweep file has {yaml_file.MAX_BYTES:,} bytes at most. Is this a table?")
    document = yaml_file.parse(decode(data, source)[0], source)
    if document.content is None:
        raise InputError(f"{source}: the file is empty. Start from a preset: caws presets NAME --out FILE.")
    _check_sections(document)
    for setting in overrides:
        _override(document, setting)
        _check_sections(document)

    content = document.content
    population, space, cases = content["population"], dict(content["space"]), content["cases"]
    document.content = {key: value for key, value in content.items() if value}
    given = {key: content[key] for key in _Header.model_fields if content.get(key) is not None}
    header = checked(_Header, {"name": path.stem} | given, source)
    if content.get("seeds") is not None:
        if "seed" in space:
            raise InputError(f'{document.place("space", "seed")}: both "seed" and "seeds" are given. Keep one.')
        space["seed"] = _seeds(document)
    if population.get("synthetic"):
        space.setdefault("synthetic", population["synthetic"])
    for key in {key for case in cases for key in case} & space.keys():
        raise InputError(f'{document.place("space", key)}: "{key}" is also set under cases. Keep one.')
    return SweepFile(document, folder, **header.model_dump(), population=population, space=space, cases=cases)
