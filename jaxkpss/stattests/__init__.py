"""The field's published tests. Each runs on data, and as a chart it can be simulated.

formulas.py    the statistics of ADF, DF-GLS, Engle-Granger, KPSS and Breitung
bubbles.py     that of GSADF, with its bootstrap and its dates
sequential.py  two tests that are made again at each time
charts.py      the formulas as a `Statistic` each
on_data.py     the tests on data, with samples.py for their input and outcome.py for their result
surfaces.py    their p-values: from shipped response surfaces, or exact from quadratic.py
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
