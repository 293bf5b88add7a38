"""`python docs/reference.py FOLDER` writes the reference of the public names, from docstrings."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pdoc.doc
import pdoc.render

import jaxkpss

# The classes have further members, which are for the package itself.
RELEASED = (Path(__file__).parent.parent / "tests/released.txt").read_text("utf-8")
MEMBERS = set(re.findall(r"(?m)^(?:stattests\.)?(\w+)\.(\w+)", RELEASED))


def page(package: ModuleType) -> str:
    for name in package.__all__:  # they load on first use
        getattr(package, name)
    module = pdoc.doc.Module(package)
    for each in module.classes:
        for name in list(each.members):
            is_setting = name in {
                *getattr(each.obj, "__dataclass_fields__", ()),
                "start",
                "notices",
            }
            if not (name.startswith("_") or is_setting or (each.name, name) in MEMBERS):
                del each.members[name]
        # Our base classes are not public, so what they give is shown as the class's own.
        each.own_members = [
            member for member in each.members.values() if member.taken_from[0].startswith("jaxkpss")
        ]
    return pdoc.render.html_module(module, {package.__name__: module})


def main(folder: Path) -> None:
    pdoc.render.configure(docformat="google", show_source=False, search=False)
    folder.mkdir(parents=True, exist_ok=True)
    for name, package in (("index", jaxkpss), ("stattests", jaxkpss.stattests)):
        (folder / f"{name}.html").write_text(page(package), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
