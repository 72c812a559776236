"""docs/api.md is what docs/make_api.py makes of today's docstrings, and leaves nothing out."""

import dataclasses
import re

import pytest

import bayesmort as bm
from bayesmort import catalogue
from docs import make_api

TEXT = make_api.PAGE.read_text(encoding="utf-8")
ENTRIES = dict(re.findall(r"^### (\S+)\n(.*?)(?=^##+ |\Z)", TEXT, re.MULTILINE | re.DOTALL))


def test_page_is_current():
    assert make_api.page() == TEXT, "Run python docs/make_api.py"


def test_every_public_name_has_an_entry():
    for name in set(bm.__all__) - {"__version__"}:
        inner = getattr(getattr(bm, name), "__all__", None)
        for full in [f"bm.{name}.{each}" for each in inner] if inner else [f"bm.{name}"]:
            prose = re.sub(r"```.*?```|^Extends .*?$", "", ENTRIES[full], flags=re.M | re.S)
            assert prose.strip(), f"{full} has no docstring"


@pytest.mark.parametrize("name", catalogue.MODELS)
def test_each_option_of_a_model_is_explained_or_linked(name):
    model = catalogue.model_class(name)
    listed = make_api.public_names().values()
    full = next(key for section in listed for key, item in section.items() if item is model)
    _, signature, prose = ENTRIES[full].split("```")
    for field in dataclasses.fields(model):
        assert re.search(rf"\b{field.name}\b", signature)
        assert f"`{field.name}`" in prose


def test_links_within_the_page_lead_somewhere():
    anchors = {name.lower().replace(".", "") for name in ENTRIES}
    assert set(re.findall(r"\]\(#([^)]+)\)", TEXT)) <= anchors
