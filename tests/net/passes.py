"""Counts the rows that mixreg works on. This is the only file of the net that knows the package's internals.

A row counts each time that its log-density is evaluated, is read from a table, or has its E-step taken. A row at each
of 15 quadrature nodes counts 15 times, and the points from which a table is built count as rows. If one of these calls
another, only the outer one counts.
"""

import contextlib
import functools
import threading
from collections import Counter
from unittest import mock

import numpy as np

from mixreg.distributions.law import Law
from mixreg.families.base import Family
from mixreg.fitting.sweeps.row_table import RowTable


def _size(terms):
    return np.size(getattr(terms, "value", terms))


#: For each kind of work: a base class, the method of its subclasses that does it, and the rows in one call of that.
WORK = {
    "evaluated": (Law, "logpdf", lambda arguments, result: _size(result)),
    "read": (RowTable, "_split", lambda arguments, result: np.broadcast(arguments[0].y, arguments[1]).size),
    "E-step": (Family, "em_terms", lambda arguments, result: arguments[0].size),
}


class CountError(Exception):
    """The internals have moved, and `WORK` must follow them."""


class TooManyRowsError(Exception):
    """The work has passed the cap that its caller set."""


def _family_tree(base):
    return {base}.union(*map(_family_tree, base.__subclasses__()))


@contextlib.contextmanager
def counted_rows(most=np.inf):
    """A Counter of the rows of each kind of work. It is an error if the block ends well and none was seen."""
    rows = Counter()
    lock = threading.Lock()
    thread = threading.local()

    def counting(method, kind, size):
        @functools.wraps(method)
        def counted(self, *arguments, **options):
            if getattr(thread, "is_counting", False):
                return method(self, *arguments, **options)
            thread.is_counting = True
            try:
                result = method(self, *arguments, **options)
            finally:
                thread.is_counting = False
            with lock:
                rows[kind] += size(arguments, result)
                if rows.total() > most:
                    raise TooManyRowsError
            return result

        return counted

    with contextlib.ExitStack() as patches:
        for kind, (base, name, size) in WORK.items():
            owners = [owner for owner in _family_tree(base) if name in vars(owner)]
            if not owners:
                raise CountError(f"No {base.__name__} has {name}. Point WORK in {__file__} at what replaced it.")
            for owner in owners:
                patches.enter_context(mock.patch.object(owner, name, counting(vars(owner)[name], kind, size)))
        yield rows
    if not rows["evaluated"]:
        raise CountError(f"No log-density was seen. Point WORK in {__file__} at where they are now evaluated.")
