from .charts import (
    ADF as ADF,
    DFGLS as DFGLS,
    GSADF as GSADF,
    KPSS as KPSS,
    EngleGranger as EngleGranger,
)
from .on_data import (
    adf as adf,
    breitung as breitung,
    dfgls as dfgls,
    engle_granger as engle_granger,
    gsadf as gsadf,
    kpss as kpss,
)
from .outcome import BubbleTest as BubbleTest, FixedTest as FixedTest
from .sequential import KimRatio as KimRatio, SequentialDF as SequentialDF
