"""A griffe extension for docstring entries that describe several names at once, such as ``q, u, side``.

Griffe repeats the text for each name, and gives them all the type and default of the first. This keeps them as one.
"""

from itertools import groupby

import griffe

_LISTS = griffe.DocstringSectionParameters, griffe.DocstringSectionOtherParameters


class SharedEntries(griffe.Extension):
    def on_object(self, *, obj: griffe.Object, **kwargs: object) -> None:
        for section in obj.docstring.parsed if obj.docstring else []:
            if isinstance(section, _LISTS):
                runs = [list(run) for _, run in groupby(section.value, lambda entry: entry.description)]
                section.value = [run[0] if len(run) == 1 else _joined(run) for run in runs]


def _joined(entries: list[griffe.DocstringParameter]) -> griffe.DocstringParameter:
    names = ", ".join(entry.name for entry in entries)
    return griffe.DocstringParameter(names, description=entries[0].description)
