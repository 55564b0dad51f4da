"""A sweep file with its --set overrides, checked key by key."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

import yaml
from pydantic import Field

from caws_dist.core.errors import InputError, suggest
from caws_dist.core.options import Checked, Options, Reading, Whole, checked, checked_among, parse_scalar
from caws_dist.tables.decoding import decode, read_bytes
from sweeps import presets, python_spec, yaml_file
from sweeps.yaml_file import Document

MAX_TRIALS = 100_000
OWN = "option."  # the prefix of a user's policy's own options
TOP_KEYS = ("name", "description", "needs", "population", "populations", "space", "cases", "num_samples", "seeds")
POPULATION_KEYS = ("table", "outcomes", "synthetic", *Reading.model_fields)
SPACE_KEYS = tuple(name for name in Options.model_fields if name != "policy_options")
_NAMED_POPULATION_KEYS = (*POPULATION_KEYS, *(key for key in SPACE_KEYS if key not in ("policy", "seed")))
_TABLES = ("table", "outcomes")
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


class _Header(Checked):
    name: Annotated[str, Field(min_length=1, max_length=200)]
    description: str = ""
    needs: str = ""
    num_samples: Annotated[Whole, Field(ge=1, le=MAX_TRIALS)] = 1


@dataclass
class Source:
    """One population of a sweep. Its tables are paths or frames."""

    table: Any
    outcomes: Any
    reading: Reading
    options: dict[str, Any]  # its defaults for those of a run

    def paths(self) -> dict[str, Path]:
        return {key: table for key in _TABLES if isinstance(table := getattr(self, key), Path)}


@dataclass
class SweepFile:
    document: Document
    folder: Path  # where its paths and policies are looked for
    name: str
    description: str
    needs: str  # how to get its table
    num_samples: int
    sources: dict[str | None, Source]  # by name; a lone `population` has none
    space: dict[str, Any]
    cases: list[dict[str, Any]]  # options that vary together
    classes: dict[str, type] = field(default_factory=dict)  # the policies that were given as classes, by name

    def settings(self) -> str:
        """A sweep file that repeats this sweep from the current folder, unless it was given frames or classes."""

        def located(written: dict[str, Any], source: Source) -> dict[str, Any]:
            frames = {key: "a data frame" for key in _TABLES if written.get(key) is not None}
            return written | frames | {key: os.path.relpath(path) for key, path in source.paths().items()}

        content: dict[str, Any] = dict(self.document.content) | {"name": self.name}
        content.pop("needs", None)
        if "population" in content:
            content["population"] = located(content["population"], self.sources[None])
        if "populations" in content:
            content["populations"] = {n: located(one, self.sources[n]) for n, one in content["populations"].items()}
        return yaml.dump(_typed(content), None, _DUMPER, sort_keys=False, allow_unicode=True, default_flow_style=None)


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
    elif key == "populations" and not isinstance(value, dict):  # some of the file's, or synthetic ones
        names = value if isinstance(value, list) else [value]
        content[key] = {str(name): content[key].get(str(name)) for name in names}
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
    named = content.get("populations") or {}
    named = named if isinstance(named, dict) else dict.fromkeys(map(str, named if isinstance(named, list) else [named]))
    content["populations"] = {
        name: _section(document, one, ("populations", name), _NAMED_POPULATION_KEYS) for name, one in named.items()
    }
    if content["population"] and content["populations"]:
        raise InputError(f'{document.place("populations")}: both "population" and "populations" are given. Keep one.')
    for keys, one in [
        (("population",), content["population"]),
        *((("populations", n), one) for n, one in content["populations"].items()),
    ]:
        for key, value in one.items():
            if isinstance(value, list | dict):
                raise InputError(
                    f'{document.place(*keys, key)}: "{key}" takes one value. For several, use "populations".'
                )


def _source(document: Document, folder: Path, name: str | None, written: dict[str, Any]) -> Source:
    table, outcomes = (
        folder / Path(one).expanduser() if isinstance(one := written.get(key), str) else one for key in _TABLES
    )
    options = {key: value for key, value in written.items() if key in SPACE_KEYS}
    if name is not None and table is None:
        options.setdefault("synthetic", name)
    place = document.place("population") if name is None else document.place("populations", name)
    return Source(table, outcomes, checked_among(Reading, written, place), options)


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
    document = yaml_file.parse(decode(data, source, has_option=False)[0], source)
    if document.content is None:
        raise InputError(f"{source}: the file is empty. Start from a preset: caws presets NAME --out FILE.")
    return _checked(document, folder, path.stem, overrides)


def from_python(spec: Mapping[str, Any]) -> SweepFile:
    """A mapping with the keys of a sweep file."""
    document, classes = python_spec.parse(spec)
    return replace(_checked(document, Path(), "sweep"), classes=classes)


def _checked(document: Document, folder: Path, name: str, overrides: Sequence[str] = ()) -> SweepFile:
    _check_sections(document)
    for setting in overrides:
        _override(document, setting)
        _check_sections(document)

    content = document.content
    population, space, cases = content["population"], dict(content["space"]), content["cases"]
    document.content = {key: value for key, value in content.items() if value}
    given = {key: content[key] for key in _Header.model_fields if content.get(key) is not None}
    header = checked(_Header, {"name": name} | given, document.name)
    if content.get("seeds") is not None:
        if "seed" in space:
            raise InputError(f'{document.place("space", "seed")}: both "seed" and "seeds" are given. Keep one.')
        space["seed"] = _seeds(document)
    if population.get("synthetic"):
        space.setdefault("synthetic", population["synthetic"])
    for key in {key for case in cases for key in case} & space.keys():
        raise InputError(f'{document.place("space", key)}: "{key}" is also set under cases. Keep one.')
    named = content["populations"] or {None: population}
    sources = {name: _source(document, folder, name, written) for name, written in named.items()}
    return SweepFile(document, folder, **header.model_dump(), sources=sources, space=space, cases=cases)
