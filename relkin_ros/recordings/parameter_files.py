"""Parameters from YAML: a flat mapping, or the file that the nodes read."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import yaml

from relkin_ros.core.errors import SettingsError
from relkin_ros.recordings.text import open_text

_SECTION = "ros__parameters"
_OWN_NODE = re.compile(r"(\*|(aggregator|estimator|relkin)[^/]*)$")
_OF_ROS_ITSELF = ("use_sim_time", "qos_overrides", "start_type_description_service")
_MAX_BYTES = 1 << 20
_MAX_NAMESPACES = 8
_MAX_VALUES = 200_000  # with every alias written out


class _TextLoader(yaml.SafeLoader):
    """Leaves scalars as they were written, so that the id 010 does not become 8."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._sizes: dict[int, int] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        """Aliases of aliases make a short file hold more than any memory."""
        is_alias, node = self.check_event(yaml.AliasEvent), super().compose_node(parent, index)
        if isinstance(node, yaml.CollectionNode) and not is_alias:
            parts = chain(*node.value) if isinstance(node, yaml.MappingNode) else node.value
            # One that is not yet measured is a node that holds itself.
            sizes = (self._sizes.get(id(part), _MAX_VALUES) for part in parts)
            self._sizes[id(node)] = size = 1 + sum(sizes)
            if size > _MAX_VALUES:
                problem = f"its aliases make it hold over {_MAX_VALUES} values"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)
        elif isinstance(node, yaml.ScalarNode):
            self._sizes[id(node)] = 1 + len(node.value) // 100
        return node

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)
        keep = kind is not yaml.ScalarNode or tag.endswith((":null", ":merge"))
        return tag if keep else self.DEFAULT_SCALAR_TAG

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return node


def read_parameters(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """In a ROS file, a node's own section overrides a wildcard's. Other nodes are passed over."""
    document = _load(path, encoding)
    sections = dict(_sections(document))
    if not sections:
        sections = {"/**": document}
    elif stray := [key for key, value in document.items() if not isinstance(value, dict)]:
        raise SettingsError(f"{path}: {stray[0]!r} stands outside {_SECTION}; indent it")
    own = {node: values for node, values in sections.items() if _OWN_NODE.search(node)}
    own = own or {node: values for node, values in sections.items() if "simulator" not in node}
    shared: dict[str, Any] = {}
    specific: dict[str, Any] = {}
    for node, values in own.items():
        if not isinstance(values, dict):
            raise SettingsError(f"{path}: {_SECTION} must hold lines of the form 'name: value'")
        merged = shared if node.endswith("*") else specific
        for name, value in values.items():
            if merged is specific and merged.get(name, value) != value:
                raise SettingsError(f"{path}: the nodes differ on {name}; give it one value")
            merged[name] = value
    return {
        name: value
        for name, value in (shared | specific).items()
        if not str(name).startswith(_OF_ROS_ITSELF)
    }


def write_parameters(path: Path, parameters: Mapping[str, Any]) -> None:
    path.write_text(yaml.safe_dump({"/**": {_SECTION: dict(parameters)}}), encoding="utf-8")


def _load(path: Path, encoding: str | None) -> dict[Any, Any]:
    if path.stat().st_size > _MAX_BYTES:
        raise SettingsError(f"{path} is too large to be a parameter file")
    file, _ = open_text(path, encoding)
    with file:
        text = unicodedata.normalize("NFC", file.read())
    if not text.strip():
        raise SettingsError(f"{path} is empty")
    text = text.replace("\xa0", " ").replace("\t", "    ").rstrip("\0\x1a")
    try:
        document = yaml.load(text, _TextLoader) or {}
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise SettingsError(f"{path}{line}: not valid YAML: {error.problem}") from None
    except (
        yaml.YAMLError,
        RecursionError,
        ValueError,
        LookupError,
        AttributeError,
    ):  # as from !!bool x
        raise SettingsError(f"{path} is not a YAML file") from None
    if not isinstance(document, dict):
        raise SettingsError(f"{path} must hold lines of the form 'name: value'")
    return document


def _sections(mapping: dict[Any, Any], node: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if re.fullmatch("ros_+parameters?", str(key)):
            yield node or "/**", value or {}
        elif isinstance(value, dict) and depth < _MAX_NAMESPACES:
            yield from _sections(value, f"{node}/{key}", depth + 1)
