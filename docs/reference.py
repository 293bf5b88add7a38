"""`python docs/reference.py FOLDER` writes the reference of the public names, from docstrings."""

import sys
from pathlib import Path

import pdoc.doc
import pdoc.render

import jaxkpss
from jaxkpss.charts import registry

SETTINGS = {"horizon", "start", "signals", "period", "degree"}
PROTOCOL = {name for chart in registry.CHARTS for base in chart.__bases__ for name in dir(base)}
INTERNAL = PROTOCOL - set(dir(object)) - SETTINGS
INTERNAL |= {
    "kind",
    "on_grid",
    "switching_limits",
    "table_setting",
    "sampler",
    "schedule",
    "tree_flatten",
    "tree_unflatten",
}


def main(folder: Path) -> None:
    for name in jaxkpss.__all__:  # they load on first use
        getattr(jaxkpss, name)
    module = pdoc.doc.Module(jaxkpss)
    for each in module.classes:
        for name in INTERNAL & each.members.keys():
            del each.members[name]
        # Our base classes are not public, so what they give is shown as the class's own.
        each.own_members = [
            member for member in each.members.values() if member.taken_from[0].startswith("jaxkpss")
        ]
    pdoc.render.configure(docformat="google", show_source=False, search=False)
    folder.mkdir(parents=True, exist_ok=True)
    page = pdoc.render.html_module(module, {"jaxkpss": module})
    (folder / "index.html").write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
